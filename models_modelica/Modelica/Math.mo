within Modelica;
package Math "Elementary functions"
  function sin "Sine"
    input Real u;
    output Real y;
  external "builtin" y = sin(u);
  end sin;

  function cos "Cosine"
    input Real u;
    output Real y;
  external "builtin" y = cos(u);
  end cos;

  function tan "Tangent"
    input Real u;
    output Real y;
  external "builtin" y = tan(u);
  end tan;

  function asin "Inverse sine"
    input Real u;
    output Real y;
  external "builtin" y = asin(u);
  end asin;

  function acos "Inverse cosine"
    input Real u;
    output Real y;
  external "builtin" y = acos(u);
  end acos;

  function atan "Inverse tangent"
    input Real u;
    output Real y;
  external "builtin" y = atan(u);
  end atan;

  function sinh "Hyperbolic sine"
    input Real u;
    output Real y;
  external "builtin" y = sinh(u);
  end sinh;

  function cosh "Hyperbolic cosine"
    input Real u;
    output Real y;
  external "builtin" y = cosh(u);
  end cosh;

  function tanh "Hyperbolic tangent"
    input Real u;
    output Real y;
  external "builtin" y = tanh(u);
  end tanh;

  function asinh "Inverse hyperbolic sine"
    input Real u;
    output Real y;
  external "builtin" y = asinh(u);
  end asinh;

  function acosh "Inverse hyperbolic cosine"
    input Real u;
    output Real y;
  external "builtin" y = acosh(u);
  end acosh;

  function atanh "Inverse hyperbolic tangent"
    input Real u;
    output Real y;
  external "builtin" y = atanh(u);
  end atanh;

  function exp "Exponential"
    input Real u;
    output Real y;
  external "builtin" y = exp(u);
  end exp;

  function log "Natural logarithm"
    input Real u;
    output Real y;
  external "builtin" y = log(u);
  end log;

  function log10 "Logarithm to base 10"
    input Real u;
    output Real y;
  external "builtin" y = log10(u);
  end log10;

  function atan2 "Angle of the point (u2, u1), from -pi to pi"
    input Real u1;
    input Real u2;
    output Real y;
  external "builtin" y = atan2(u1, u2);
  end atan2;

  package Vectors "Functions of vectors"
    function length "Euclidean length"
      input Real v[:];
      output Real result;
    algorithm
      result := sqrt(v*v);
    end length;

    function interpolate "Straight lines through the points (x, y), continued beyond both ends"
      input Real x[:] "Increasing";
      input Real y[size(x, 1)];
      input Real xi;
      input Integer iLast = 1 "Not used";
      output Real yi;
      output Integer iNew "The interval that holds xi";
    algorithm
      iNew := 1;
      yi := y[1];
      for i in 1:size(x, 1) - 1 loop
        if i == 1 or xi >= x[i] then
          iNew := i;
          yi := y[i] + (y[i + 1] - y[i])*(xi - x[i])/(x[i + 1] - x[i]);
        end if;
      end for;
    end interpolate;
  end Vectors;
end Math;
