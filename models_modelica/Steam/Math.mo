within Steam;
package Math "Polynomials and rounded corners"
  function polynomial "c[1] + c[2] x + c[3] x^2 + ..., by Horner's rule"
    input Real c[:];
    input Real x;
    output Real y;
  algorithm
    y := 0;
    for i in size(c, 1):-1:1 loop
      y := y*x + c[i];
    end for;
  end polynomial;

  function polynomialSlope "Derivative of polynomial by x"
    input Real c[:];
    input Real x;
    output Real dy_dx;
  algorithm
    dy_dx := 0;
    for i in size(c, 1):-1:2 loop
      dy_dx := dy_dx*x + (i - 1)*c[i];
    end for;
  end polynomialSlope;

  function ramp "max(x, 0), exact for |x| >= band and twice differentiable everywhere"
    input Real x;
    input Real band;
    output Real y;
  protected
    Real t;
  algorithm
    t := x/band;
    y := smooth(2, noEvent(if t < -1 then 0 elseif t > 1 then x else band/16*(3 + t*(8 + t*(6 - t*t)))));
  end ramp;

  function step "Derivative of ramp by x: it rises from 0 at x = -band to 1 at x = band"
    input Real x;
    input Real band;
    output Real y;
  protected
    Real t;
  algorithm
    t := x/band;
    y := smooth(1, noEvent(if t < -1 then 0 elseif t > 1 then 1 else 0.5 + t*(0.75 - 0.25*t*t)));
  end step;

  function signedRoot "sign(x) sqrt(|x|), turning linear below |x| = 0.001 so that its slope is finite"
    input Real x;
    output Real y;
  algorithm
    y := x/sqrt(sqrt(x*x + 1e-6));
  end signedRoot;
end Math;
