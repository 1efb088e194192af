within SteamNetwork;
partial model Signals "What the supervisory controller sets, reads and is judged by"
  import Steam.Units.*;

  parameter MassFlow w_recovery = 70 "Steam from the recovery boiler, which cannot turn down";
  parameter MassFlow w_warming = 0.11 "Steam that always passes the blow-out valve, to keep it warm";
  parameter Real fuel_price(unit = "1/kg") = 0.016 "Of the bark that raises a kilogram of steam";
  parameter Real power_price(unit = "1/J") = 60/3.6e9 "Of the power sold";

  input MassFlow fuel(start = 20.11, min = 5, max = 30, nominal = 10) "Bark, as the steam flow that it raises";
  input MassFlow load22(start = 5, min = 0) "Demand on the 22 bar header";
  input MassFlow load10(start = 30, min = 0) "Demand on the 10 bar header";
  input MassFlow load3(start = 55, min = 0) "Demand on the 3.5 bar header";

  output MassFlow burning(start = 20.11, nominal = 10) "Fuel, behind the lag of the combustion";
  output Pressure p_accumulator(start = 7e5 + atmosphere) "Pressure in the accumulator";
  output MassFlow w_bark(nominal = 10) "Steam from the bark boiler";
  output MassFlow w_blowout(nominal = 1) "Steam through the blow-out valve";
  output Power P "Power of the turbine";
  output Real cost(unit = "1/s") = fuel_price*burning - power_price*P "Bark burnt less power sold";
end Signals;
