within Steam;
package Units "Quantities with the sizes and limits that they have in a steam plant"
  type Pressure = Real(unit = "Pa", displayUnit = "bar", nominal = 1e6, start = 1e6);
  type PressureDifference = Real(unit = "Pa", displayUnit = "bar", nominal = 1e5);
  type Temperature = Real(unit = "K", displayUnit = "degC", nominal = 500, start = 500);
  type TemperatureDifference = Real(unit = "K", nominal = 10);
  type Enthalpy = Real(unit = "J/kg", displayUnit = "kJ/kg", nominal = 1e6, start = 1e6);
  type Entropy = Real(unit = "J/(kg.K)", nominal = 5e3);
  type Density = Real(unit = "kg/m3", nominal = 100);
  type SpecificVolume = Real(unit = "m3/kg", nominal = 0.01);
  type SpecificHeat = Real(unit = "J/(kg.K)", nominal = 1e3);
  type Volume = Real(unit = "m3", nominal = 10);
  type Mass = Real(unit = "kg", nominal = 1e3);
  type MassFlow = Real(unit = "kg/s", nominal = 50);
  type Energy = Real(unit = "J", displayUnit = "MJ", nominal = 1e9);
  type Power = Real(unit = "W", displayUnit = "MW", nominal = 1e7);
  type Conductance = Real(unit = "W/K", nominal = 1e6);
  type Ratio = Real(unit = "1");

  type StatePressure = Pressure(min = 0.05e5, max = 180e5) "Within the range of the properties";
  type StateEnthalpy = Enthalpy(min = 0, max = 3.71e6) "Within the range of the properties";
end Units;
