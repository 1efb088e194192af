within SteamNetwork;
package Parts "What the mill is assembled from"
  import Steam.Units.*;
  import Steam.Boundaries;
  import Steam.Water;

  model Header "A volume with its consumer, and the master loop that trims the set-point of the loops that read it"
    parameter Volume V "Volume";
    parameter Pressure p_nominal "Pressure to be held";
    parameter Enthalpy h_start "Enthalpy at the start";
    parameter PressureDifference max_trim "The most that the master loop shifts the set-point";
    input MassFlow demand = 0 "Steam that the consumer wants";

    Steam.Ports.WaterPort port;

    Pressure p = volume.p "Pressure";
    Pressure setpoint = p_nominal + master.y "To this each loop adds its own bias";
    Steam.Volume volume(V = V, p_start = p_nominal, h_start = h_start);
    Boundaries.Consumer consumer(w = demand*Steam.Math.step(p/p_nominal - 0.5, 0.3))
      "Starves below 80 % of the pressure";
    Control.PID master(
      k = 0.1, Ti = 5, yMin = -max_trim, yMax = max_trim, integral(nominal = 1e5), setpoint = p_nominal,
      measurement = p);
  equation
    connect(port, volume.port);
    connect(consumer.inlet, volume.port);
  end Header;

  block Loop "A PI loop for a valve, which follows the applied opening while another loop has the say"
    parameter PressureDifference band "Change of pressure for the full travel; negative if a fall opens the valve";
    extends Control.TrackingPID(k = -1/band, Ti = 10);
  end Loop;

  model Boiler "Furnace, drum with level control, and superheater with spray"
    parameter MassFlow w_nominal "Steam flow at the start";
    parameter Pressure p_nominal "Pressure delivered";
    parameter PressureDifference dp_nominal "Drop before the superheater, and again after it";
    parameter Temperature T_steam "Temperature delivered";
    parameter Volume V "Volume of the drum and the risers";
    parameter Real T_furnace(unit = "s") = 380 "Time constant of the combustion";
    final parameter Enthalpy h_steam = Water.steamEnthalpy(p_nominal + dp_nominal, T_steam) "Enthalpy delivered";
    input MassFlow fuel "Fuel, as the steam flow that it raises";

    Steam.Ports.WaterPort outlet;

    MassFlow burning(start = w_nominal, fixed = true) "Fuel, behind the lag of the combustion";
    Power Q = burning*(h_steam - h_feed) "Heat to water and steam";
    Boundaries.FlowSource feed(w = level_loop.y, h = h_feed);
    Steam.Drum drum(V = V, C = V*1e6, p_start = p_drum, Q = drum_share*Q);
    Steam.Valve risers(
      opening = 1, w_nominal = (1 - spray_share)*w_nominal, p_in_nominal = p_drum,
      p_out_nominal = p_nominal + dp_nominal,
      h_nominal = Water.dewEnthalpy(p_drum));
    Steam.Volume superheater(V = V, p_start = p_nominal + dp_nominal, h_start = h_steam, Q = (1 - drum_share)*Q);
    Boundaries.FlowSource spray(w = spray_loop.y, h = h_feed);
    Steam.Valve stop_valve(
      opening = 1, w_nominal = w_nominal, p_in_nominal = p_nominal + dp_nominal, p_out_nominal = p_nominal,
      h_nominal = h_steam);
    Control.PID level_loop(
      k = 5*V, Ti = 600, yMax = 2*w_nominal, y_start = (1 - spray_share)*w_nominal, setpoint = 0.5,
      measurement = drum.level);
    Control.PID spray_loop(
      k = -0.001*w_nominal, Ti = 60, yMax = 0.3*w_nominal, y_start = spray_share*w_nominal,
      setpoint = T_steam, measurement = superheater.T);
  protected
    constant Ratio spray_share = 0.05 "Of the nominal steam flow";
    parameter Pressure p_drum = p_nominal + 2*dp_nominal "Nominal pressure in the drum";
    parameter Ratio drum_share = (1 - spray_share)*(Water.dewEnthalpy(p_drum) - h_feed)/(h_steam - h_feed)
      "Of the heat";
  equation
    T_furnace*der(burning) = fuel - burning;
    connect(feed.outlet, drum.water);
    connect(drum.steam, risers.inlet);
    connect(risers.outlet, superheater.port);
    connect(spray.outlet, superheater.port);
    connect(superheater.port, stop_valve.inlet);
    connect(stop_valve.outlet, outlet);
  end Boiler;

  model ControlValve "A valve behind its actuator"
    extends Steam.Valve(opening = actuator.y);
    input Ratio command "Opening asked for";
    Control.Actuator actuator(T = 1, u = command);
  end ControlValve;

  model LetDown "A control valve, with as much spray as cools its steam to h_out"
    extends ControlValve;
    parameter Enthalpy h_out "Enthalpy after the spray";
    Steam.Ports.WaterPort spray_outlet "To the same store as the outlet";
    Boundaries.FlowSource spray(w = w*Steam.Math.ramp(inlet.h - h_out, 1e3)/(h_out - h_feed), h = h_feed);
  equation
    connect(spray.outlet, spray_outlet);
  end LetDown;

  model Section "A section of the turbine, whose nozzles hold the pressure before it until it trips"
    extends Steam.Turbine(opening = actuator.y);
    parameter MassFlow w_start "Flow at the start";
    parameter PressureDifference band "Rise of pressure for the full travel";
    input Pressure setpoint "For the pressure before the section";
    input Ratio trip "1 shuts the section";
    Loop governor(
      band = band, y_start = w_start/w_nominal, setpoint = setpoint, measurement = inlet.p, applied = actuator.u);
    Control.Actuator actuator(T = 1, y_start = w_start/w_nominal, u = (1 - trip)*governor.y);
  end Section;
end Parts;
