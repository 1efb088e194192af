within Steam;
package Water "Water and steam from 0.05 to 180 bar and from 0 to 600 degC, fitted to IAPWS-IF97"
  /* The corners at the two saturation lines are rounded over `band` to either side. Outside those bands, wet steam is
     exactly the mixture of the two saturated phases. The derivatives are exact for the fitted functions, so a balance
     that uses them conserves mass and energy. */
  import Steam.Units.*;

  constant Enthalpy band = 20e3 "Half the width of each smoothing band";

  function saturationTemperature "Boiling point"
    input Pressure p;
    output Temperature T;
  algorithm
    T := Fit.line(Coefficients.T_sat, p);
  end saturationTemperature;

  function bubbleEnthalpy "Enthalpy of boiling water"
    input Pressure p;
    output Enthalpy h;
  algorithm
    h := Fit.line(Coefficients.h_bubble, p);
  end bubbleEnthalpy;

  function dewEnthalpy "Enthalpy of dry saturated steam"
    input Pressure p;
    output Enthalpy h;
  algorithm
    h := Fit.line(Coefficients.h_dew, p);
  end dewEnthalpy;

  function bubbleVolume "Specific volume of boiling water"
    input Pressure p;
    output SpecificVolume v;
  algorithm
    v := Fit.line(Coefficients.v_bubble, p);
  end bubbleVolume;

  function dewVolume "Specific volume of dry saturated steam"
    input Pressure p;
    output SpecificVolume v;
  algorithm
    v := Fit.line(Coefficients.pv_dew, p)/p;
  end dewVolume;

  function dewVolume_derp "Derivative of dewVolume by pressure"
    input Pressure p;
    output Real dv_dp(unit = "m3/(kg.Pa)");
  algorithm
    dv_dp := (Fit.line_derp(Coefficients.pv_dew, p) - dewVolume(p))/p;
  end dewVolume_derp;

  function belowBubble "Enthalpy that water lacks to boil; 0 in steam"
    input Pressure p;
    input Enthalpy h;
    output Enthalpy a;
  algorithm
    a := Math.ramp(bubbleEnthalpy(p) - h, band);
  end belowBubble;

  function aboveDew "Enthalpy that steam has over its dew point; 0 in water and wet steam"
    input Pressure p;
    input Enthalpy h;
    output Enthalpy b;
  algorithm
    b := Math.ramp(h - dewEnthalpy(p), band);
  end aboveDew;

  function quality "Mass fraction of steam, from 0 to 1"
    input Pressure p;
    input Enthalpy h;
    output Ratio x;
  algorithm
    x := (h + belowBubble(p, h) - aboveDew(p, h) - bubbleEnthalpy(p))/(dewEnthalpy(p) - bubbleEnthalpy(p));
  end quality;

  function temperature "Temperature in any phase"
    input Pressure p;
    input Enthalpy h;
    output Temperature T;
  algorithm
    T := saturationTemperature(p)
      - Fit.departure(Coefficients.T_water, p, belowBubble(p, h))
      + Fit.departure(Coefficients.T_steam, p, aboveDew(p, h));
  end temperature;

  function density "Density in any phase"
    input Pressure p;
    input Enthalpy h;
    output Density rho;
  algorithm
    rho := 1/(bubbleVolume(p) + quality(p, h)*(dewVolume(p) - bubbleVolume(p))
      + Fit.departure(Coefficients.v_water, p, belowBubble(p, h))
      + Fit.departure(Coefficients.pv_steam, p, aboveDew(p, h))/p);
  end density;

  function density_derh "Derivative of density by enthalpy, at constant pressure"
    input Pressure p;
    input Enthalpy h;
    output Real drho_dh(unit = "kg2/(m3.J)");
  protected
    Ratio water "1 in water and 0 elsewhere";
    Ratio steam "1 in superheated steam and 0 elsewhere";
  algorithm
    water := Math.step(bubbleEnthalpy(p) - h, band);
    steam := Math.step(h - dewEnthalpy(p), band);
    drho_dh := -density(p, h)^2*(
      (1 - water - steam)*((dewVolume(p) - bubbleVolume(p))/(dewEnthalpy(p) - bubbleEnthalpy(p)))
      - water*Fit.departure_derd(Coefficients.v_water, p, belowBubble(p, h))
      + steam*Fit.departure_derd(Coefficients.pv_steam, p, aboveDew(p, h))/p);
  end density_derh;

  function density_derp "Derivative of density by pressure, at constant enthalpy"
    input Pressure p;
    input Enthalpy h;
    output Real drho_dp(unit = "kg/(m3.Pa)");
  protected
    Enthalpy a, b;
    Ratio x;
    Real hl_p, hv_p, vl_p, a_p, b_p, x_p "Derivatives by pressure; l is at the bubble point and v at the dew point";
  algorithm
    a := belowBubble(p, h);
    b := aboveDew(p, h);
    x := quality(p, h);
    hl_p := Fit.line_derp(Coefficients.h_bubble, p);
    hv_p := Fit.line_derp(Coefficients.h_dew, p);
    vl_p := Fit.line_derp(Coefficients.v_bubble, p);
    a_p := Math.step(bubbleEnthalpy(p) - h, band)*hl_p;
    b_p := -Math.step(h - dewEnthalpy(p), band)*hv_p;
    x_p := (a_p - b_p - hl_p - x*(hv_p - hl_p))/(dewEnthalpy(p) - bubbleEnthalpy(p));
    drho_dp := -density(p, h)^2*(
      vl_p + x*(dewVolume_derp(p) - vl_p) + x_p*(dewVolume(p) - bubbleVolume(p))
      + Fit.departure_derp(Coefficients.v_water, p, a) + Fit.departure_derd(Coefficients.v_water, p, a)*a_p
      + (Fit.departure_derp(Coefficients.pv_steam, p, b) + Fit.departure_derd(Coefficients.pv_steam, p, b)*b_p
        - Fit.departure(Coefficients.pv_steam, p, b)/p)/p);
  end density_derp;

  function waterEnthalpy "Enthalpy of water at or below its boiling point"
    input Pressure p;
    input Temperature T;
    output Enthalpy h;
  algorithm
    h := bubbleEnthalpy(p) - Fit.distance(Coefficients.T_water, p, saturationTemperature(p) - T, 4.2e3);
  end waterEnthalpy;

  function steamEnthalpy "Enthalpy of steam at or above its dew point"
    input Pressure p;
    input Temperature T;
    output Enthalpy h;
  algorithm
    h := dewEnthalpy(p) + Fit.distance(Coefficients.T_steam, p, T - saturationTemperature(p), 2e3);
  end steamEnthalpy;

  function entropy "Entropy in any phase, as the integral of dh/T along the isobar from the dew point"
    input Pressure p;
    input Enthalpy h;
    output Entropy s;
  protected
    constant Real node[3] = {0.5 - sqrt(0.15), 0.5, 0.5 + sqrt(0.15)} "Gauss-Legendre rule on [0, 1]";
    constant Real weight[3] = {5/18, 8/18, 5/18};
    Temperature T_sat;
    Enthalpy a, b;
  algorithm
    T_sat := saturationTemperature(p);
    a := belowBubble(p, h);
    b := aboveDew(p, h);
    s := Fit.line(Coefficients.s_dew, p) + (h + a - b - dewEnthalpy(p))/T_sat;
    for i in 1:3 loop
      s := s - weight[i]*a/(T_sat - Fit.departure(Coefficients.T_water, p, node[i]*a))
        + weight[i]*b/(T_sat + Fit.departure(Coefficients.T_steam, p, node[i]*b));
    end for;
  end entropy;

  function isentropicEnthalpy "Enthalpy after an ideal expansion or compression from (p, h) to p_end"
    input Pressure p;
    input Enthalpy h;
    input Pressure p_end;
    output Enthalpy h_end;
  protected
    Entropy s;
  algorithm
    s := entropy(p, h);
    // The first value is exact for wet steam. Newton's method does the rest, with dh = T ds.
    h_end := dewEnthalpy(p_end) + saturationTemperature(p_end)*(s - Fit.line(Coefficients.s_dew, p_end));
    for i in 1:3 loop
      h_end := h_end + temperature(p_end, h_end)*(s - entropy(p_end, h_end));
    end for;
  end isentropicEnthalpy;
end Water;
