within Steam;
package FlueGas "Exhaust of a gas turbine that burns natural gas, as an ideal gas from 100 to 650 degC"
  // By volume: 74.5 % N2, 12.5 % O2, 8.3 % H2O, 3.8 % CO2 and 0.9 % Ar. The specific heat is linear in temperature.
  import Steam.Units.*;

  constant Temperature T_zero = 273.15 "Temperature at which the enthalpy is zero";
  constant SpecificHeat cp_zero = 1027 "Specific heat, extrapolated to T_zero";
  constant Real cp_slope(unit = "J/(kg.K2)") = 0.254 "Rise of the specific heat with temperature";

  function specificHeat
    input Temperature T;
    output SpecificHeat cp;
  algorithm
    cp := cp_zero + cp_slope*(T - T_zero);
  end specificHeat;

  function enthalpy
    input Temperature T;
    output Enthalpy h;
  algorithm
    h := (cp_zero + cp_slope/2*(T - T_zero))*(T - T_zero);
  end enthalpy;
end FlueGas;
