within Steam;
package Fit "The two forms that Coefficients are fitted in, and their slopes; fit_steam.py explains the choice"
  import Steam.Units.*;

  function coordinate "u = sqrt(ln(p_critical/p))"
    input Pressure p;
    output Real u;
  algorithm
    u := sqrt(log(Coefficients.p_critical/p));
  end coordinate;

  function line "A property on a saturation line: a polynomial in u"
    input Real c[:];
    input Pressure p;
    output Real f;
  algorithm
    f := Math.polynomial(c, coordinate(p));
  end line;

  function line_derp "Derivative of line by pressure"
    input Real c[:];
    input Pressure p;
    output Real df_dp;
  algorithm
    df_dp := Math.polynomialSlope(c, coordinate(p))*(-0.5/(coordinate(p)*p));
  end line_derp;

  function rows "A line for each row of c"
    input Real c[:, :];
    input Pressure p;
    output Real f[size(c, 1)];
  algorithm
    for i in 1:size(c, 1) loop
      f[i] := line(c[i, :], p);
    end for;
  end rows;

  function rows_derp "Derivative of rows by pressure"
    input Real c[:, :];
    input Pressure p;
    output Real df_dp[size(c, 1)];
  algorithm
    for i in 1:size(c, 1) loop
      df_dp[i] := line_derp(c[i, :], p);
    end for;
  end rows_derp;

  function departure "Change of a property at the distance d from saturation: d times a polynomial in y and u"
    input Real c[:, :];
    input Pressure p;
    input Enthalpy d;
    output Real f;
  algorithm
    f := d*Math.polynomial(rows(c, p), d/(d + Coefficients.knee));
  end departure;

  function departure_derp "Derivative of departure by pressure"
    input Real c[:, :];
    input Pressure p;
    input Enthalpy d;
    output Real df_dp;
  algorithm
    df_dp := d*Math.polynomial(rows_derp(c, p), d/(d + Coefficients.knee));
  end departure_derp;

  function departure_derd "Derivative of departure by distance"
    input Real c[:, :];
    input Pressure p;
    input Enthalpy d;
    output Real df_dd;
  protected
    Real y;
  algorithm
    y := d/(d + Coefficients.knee);
    df_dd := Math.polynomial(rows(c, p), y) + y*(1 - y)*Math.polynomialSlope(rows(c, p), y);
  end departure_derd;

  function distance "The distance from saturation at which the temperature has departed by dT"
    input Real c[:, :];
    input Pressure p;
    input TemperatureDifference dT;
    input SpecificHeat cp "At low pressure";
    output Enthalpy d;
  algorithm
    // The departure is convex, so Newton's method is safe from beyond the root; the term in p puts it there.
    d := cp*dT + 0.015*p;
    for i in 1:4 loop
      d := d + (dT - departure(c, p, d))/departure_derd(c, p, d);
    end for;
  end distance;
end Fit;
