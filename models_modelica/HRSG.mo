model HRSG "The high-pressure train of a once-through heat-recovery steam generator"
  /* water   feed - bypass valve - economiser - evaporator 1 - evaporator 2 - superheater - header
     gas     stack - economiser - evaporator 1 - IP superheater - evaporator 2 - reheater - superheater - gas turbine

     There is no drum: boiling ends wherever the balance of heat and feed water puts it. The intermediate-pressure (IP)
     circuit is two heat sinks. At full load, 650 kg/s of gas at 577 degC raise 75 kg/s of steam at 130 bar and
     540 degC. */
  import Steam.Units.*;
  import Steam.Boundaries;
  import Steam.HeatExchanger;
  import Steam.Water;

  parameter Integer cells(min = 1) = 6 "Number of cells in each of the four tube banks";
  parameter Ratio k_economiser(min = 0.1) = 1 "Heat transfer in the economiser, relative to the design";
  parameter Ratio k_evaporator(min = 0.1) = 1 "Heat transfer in the evaporators, relative to the design";
  parameter Ratio k_superheater(min = 0.1) = 1 "Heat transfer in the superheater, relative to the design";
  parameter Temperature T_feed = 433.15 "Temperature of the feed water at full pressure";
  parameter PressureDifference p_error = 0 "Amount by which the true header pressure exceeds p_header";
  parameter TemperatureDifference subcooling_min = 5 "The subcooling that the bypass is there to keep";

  input MassFlow w_feed(start = 75, min = 20, max = 90) "Feed-water flow";
  input Ratio bypass(start = 0, min = 0, max = 0.5, nominal = 0.1) "Share of the feed that bypasses the economiser";
  input MassFlow w_gas(start = 650, min = 0, nominal = 500) "Flue-gas flow";
  input Temperature T_gas(start = 850.15) "Flue-gas temperature";
  input Pressure p_header(start = 130e5, nominal = 1e7) "Pressure in the live-steam header";

  output Temperature T_steam = superheater.tubes.T[cells + 1] "Live-steam temperature";
  output Temperature T_evaporator = evaporator2.tubes.T[cells + 1] "Temperature after the evaporators";
  output Temperature T_economiser = evaporator1.tubes.T[1] "Temperature after the economiser and its bypass";
  output Temperature T_stack = economiser.gas_outlet.T "Gas temperature after the economiser";
  output Pressure p_evaporator(nominal = 1e7) = evaporator2.tubes.p "Pressure in the second evaporator";
  output MassFlow w_steam = header.port.w "Live-steam flow";
  output TemperatureDifference superheat = T_evaporator - evaporator2.tubes.T_sat "After the evaporators";
  output TemperatureDifference subcooling = evaporator1.tubes.T_sat - T_economiser "Before the evaporators";
  Ratio bypass_cost = bypass*(0.5 + 100*(subcooling/subcooling_min - 1)^2)
    "A price for a controller to minimise: small while the bypass holds the least subcooling, and high otherwise";

  Boundaries.FlowSource feed(w = w_feed, h = Water.waterEnthalpy(140e5, T_feed));
  Steam.DivertingValve bypass_valve(opening = bypass);
  HeatExchanger economiser(
    n = cells, V = 12, M = 120e3, UA = k_economiser*1400e3, w_nominal = 75, w_gas_nominal = 650,
    p_nominal = 140e5, dp_nominal = 1e5, h_in_nominal = 680e3, h_out_nominal = 1500e3);
  HeatExchanger evaporator1(
    n = cells, V = 8, M = 100e3, UA = k_evaporator*1150e3, w_nominal = 75, w_gas_nominal = 650,
    p_nominal = 139e5, dp_nominal = 2e5, h_in_nominal = 1500e3, h_out_nominal = 2000e3);
  HeatExchanger evaporator2(
    n = cells, V = 8, M = 80e3, UA = k_evaporator*650e3, w_nominal = 75, w_gas_nominal = 650,
    p_nominal = 137e5, dp_nominal = 3e5, h_in_nominal = 2000e3, h_out_nominal = 2940e3);
  HeatExchanger superheater(
    n = cells, V = 10, M = 70e3, UA = k_superheater*430e3, w_nominal = 75, w_gas_nominal = 650,
    p_nominal = 134e5, dp_nominal = 4e5, h_in_nominal = 2940e3, h_out_nominal = 3440e3);
  Boundaries.PressureBoundary header(p = p_header + p_error, h = 3440e3);

  Boundaries.GasSource gas_turbine(w = w_gas, T = T_gas);
  Steam.GasPass reheater(n = 1, G = 145e3, w_nominal = 650);
  Steam.GasPass ip_superheater(n = 1, G = 42e3, w_nominal = 650);
  Boundaries.HeatSink reheater_tubes(T = 653.15);
  Boundaries.HeatSink ip_superheater_tubes(T = 548.15);
  Boundaries.Stack stack;
equation
  connect(feed.outlet, bypass_valve.inlet);
  connect(bypass_valve.main, economiser.inlet);
  connect(bypass_valve.branch, evaporator1.inlet);
  connect(economiser.outlet, evaporator1.inlet);
  connect(evaporator1.outlet, evaporator2.inlet);
  connect(evaporator2.outlet, superheater.inlet);
  connect(superheater.outlet, header.port);

  connect(gas_turbine.outlet, superheater.gas_inlet);
  connect(superheater.gas_outlet, reheater.inlet);
  connect(reheater.outlet, evaporator2.gas_inlet);
  connect(evaporator2.gas_outlet, ip_superheater.inlet);
  connect(ip_superheater.outlet, evaporator1.gas_inlet);
  connect(evaporator1.gas_outlet, economiser.gas_inlet);
  connect(economiser.gas_outlet, stack.inlet);
  connect(reheater.wall[1], reheater_tubes.surface);
  connect(ip_superheater.wall[1], ip_superheater_tubes.surface);
end HRSG;
