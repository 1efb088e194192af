within SteamNetwork;
model Mill "Five headers between two boilers and the mill's consumers, under bias control"
  /* The turbine's sections hold the four upper headers, so every surplus or shortage ends at the 3.5 bar header.
     There the biases set the order. Upwards: charge the accumulator, dump, blow out. Downwards: discharge it, let
     down from 10 bar. */
  extends Signals;
  import Steam.Units.*;
  import Steam.Boundaries;

  parameter Pressure p_full = 8e5 + atmosphere "Pressure at which the accumulator takes no more";
  input Ratio trip(start = 0, min = 0, max = 1) "1 trips the turbine";

  output Pressure p85 = header85.p "Pressure in the 85 bar header";
  output Pressure p58 = header58.p "Pressure in the 58 bar header";
  output Pressure p22 = header22.p "Pressure in the 22 bar header";
  output Pressure p10 = header10.p "Pressure in the 10 bar header";
  output Pressure p3 = header3.p "Pressure in the 3.5 bar header";
  output Mass vented(start = 0, fixed = true) "Steam dumped and blown out so far";

  Parts.Header header85(V = 40, p_nominal = 86e5, h_start = 3340e3, max_trim = 2e5);
  Parts.Header header58(V = 40, p_nominal = 59e5, h_start = 3303e3, max_trim = 2e5);
  Parts.Header header22(V = 100, p_nominal = 23e5, h_start = 3040e3, max_trim = 0.5e5, demand = load22);
  Parts.Header header10(V = 250, p_nominal = 11e5, h_start = 2895e3, max_trim = 0.4e5, demand = load10);
  Parts.Header header3(V = 400, p_nominal = 4.5e5, h_start = 2745e3, max_trim = 0.06e5, demand = load3);
  Parts.Boiler recovery(
    fuel = w_recovery, w_nominal = 70, p_nominal = 86e5, dp_nominal = 2e5, T_steam = 753.15, V = 60);
  Parts.Boiler bark(fuel = fuel, w_nominal = 20.11, p_nominal = 59e5, dp_nominal = 1e5, T_steam = 723.15, V = 30);
  Steam.Drum accumulator(V = 300, p_start = 7e5 + atmosphere);
  Boundaries.PressureBoundary condenser(p = atmosphere, h = 2680e3);
  Boundaries.PressureBoundary air(p = atmosphere, h = 2680e3);

  Parts.Section turbine85(
    w_nominal = 85, w_start = 70, p_in_nominal = 86e5, p_out_nominal = 23e5, T_nominal = 752,
    band = 5e5, setpoint = header85.setpoint, trip = trip);
  Parts.Section turbine58(
    w_nominal = 35, w_start = 20.11, p_in_nominal = 59e5, p_out_nominal = 23e5, T_nominal = 722,
    band = 6e5, setpoint = header58.setpoint, trip = trip);
  Parts.Section turbine22(
    w_nominal = 110, w_start = 85.11, p_in_nominal = 23e5, p_out_nominal = 11e5, T_nominal = 583,
    band = 8e5, setpoint = header22.setpoint, trip = trip);
  Parts.Section turbine10(
    w_nominal = 80, w_start = 55.11, p_in_nominal = 11e5, p_out_nominal = 4.5e5, T_nominal = 503,
    band = 2.5e5, setpoint = header10.setpoint, trip = trip);

  Parts.LetDown letdown85(
    w_nominal = 90, p_in_nominal = 86e5, p_out_nominal = 11e5, h_nominal = 3340e3, h_out = 2895e3,
    command = high85.y, actuator(T = 4));
  Parts.LetDown letdown58(
    w_nominal = 40, p_in_nominal = 59e5, p_out_nominal = 11e5, h_nominal = 3303e3, h_out = 2895e3,
    command = high58.y, actuator(T = 4));
  Parts.LetDown letdown10(
    w_nominal = 100, p_in_nominal = 11e5, p_out_nominal = 4.5e5, h_nominal = 2895e3, h_out = 2780e3,
    command = letdown_allowed.y);
  Parts.ControlValve charge(
    w_nominal = 15, p_in_nominal = 11e5, p_out_nominal = 8e5, h_nominal = 2895e3, command = charge_allowed.y);
  Parts.ControlValve discharge(
    w_nominal = 20, p_in_nominal = 8e5, p_out_nominal = 4.5e5, h_nominal = 2770e3, command = discharge3.y);
  Parts.ControlValve dump(
    w_nominal = 2, p_in_nominal = 4.5e5, p_out_nominal = 1e5, h_nominal = 2745e3, command = dump3.y);
  Parts.ControlValve blowout(
    w_nominal = 40, p_in_nominal = 4.5e5, p_out_nominal = 1e5, h_nominal = 2745e3,
    command = blowout3.y + w_warming/40, actuator(y_start = w_warming/40));

  // Each loop is named for its purpose and for the header that it reads.
  Parts.Loop high85(band = 4e5, setpoint = header85.setpoint + 1.5e5, measurement = p85, applied = high85.y);
  Parts.Loop high58(band = 4e5, setpoint = header58.setpoint + 1e5, measurement = p58, applied = high58.y);
  Parts.Loop discharge3(band = -0.4e5, setpoint = header3.setpoint - 0.05e5, measurement = p3, applied = discharge3.y);
  Parts.Loop dump3(band = 0.1e5, setpoint = header3.setpoint + 0.2e5, measurement = p3, applied = dump3.y);
  Parts.Loop blowout3(band = 0.8e5, setpoint = header3.setpoint + 0.3e5, measurement = p3, applied = blowout3.y);

  Parts.Loop high10(band = 1.5e5, setpoint = header10.setpoint + 0.3e5, measurement = p10, applied = letdown10.command);
  Parts.Loop low3(band = -0.8e5, setpoint = header3.setpoint - 0.2e5, measurement = p3, applied = letdown10.command);
  Parts.Loop guard10(
    band = 1.5e5, setpoint = header10.setpoint - 0.6e5, measurement = p10, applied = letdown10.command);
  Control.Max letdown_wanted(n = 2, u = {high10.y, low3.y});
  Control.Min letdown_allowed(n = 2, u = {letdown_wanted.y, guard10.y}) "In a shortage, 3.5 bar is given up first";

  Parts.Loop charge3(band = 0.3e5, setpoint = header3.setpoint + 0.05e5, measurement = p3, applied = charge.command);
  Parts.Loop spare10(band = 1e5, setpoint = header10.setpoint - 0.4e5, measurement = p10, applied = charge.command);
  Parts.Loop room(band = -0.1e5, setpoint = p_full, measurement = p_accumulator, applied = charge.command);
  Control.Min charge_allowed(n = 3, u = {charge3.y, spare10.y, room.y});
equation
  burning = bark.burning;
  p_accumulator = accumulator.p;
  w_bark = bark.stop_valve.w;
  w_blowout = blowout.w;
  P = turbine85.P + turbine58.P + turbine22.P + turbine10.P;
  der(vented) = dump.w + blowout.w;

  connect(recovery.outlet, header85.port);
  connect(header85.port, turbine85.inlet);
  connect(header85.port, letdown85.inlet);

  connect(bark.outlet, header58.port);
  connect(header58.port, turbine58.inlet);
  connect(header58.port, letdown58.inlet);

  connect(turbine85.outlet, header22.port);
  connect(turbine58.outlet, header22.port);
  connect(header22.port, turbine22.inlet);

  connect(turbine22.outlet, header10.port);
  connect(letdown85.outlet, header10.port);
  connect(letdown85.spray_outlet, header10.port);
  connect(letdown58.outlet, header10.port);
  connect(letdown58.spray_outlet, header10.port);
  connect(header10.port, turbine10.inlet);
  connect(header10.port, letdown10.inlet);
  connect(header10.port, charge.inlet);

  connect(charge.outlet, accumulator.water);
  connect(accumulator.steam, discharge.inlet);

  connect(turbine10.outlet, header3.port);
  connect(letdown10.outlet, header3.port);
  connect(letdown10.spray_outlet, header3.port);
  connect(discharge.outlet, header3.port);
  connect(header3.port, dump.inlet);
  connect(header3.port, blowout.inlet);
  connect(dump.outlet, condenser.port);
  connect(blowout.outlet, air.port);
end Mill;
