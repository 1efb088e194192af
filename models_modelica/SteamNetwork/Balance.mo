within SteamNetwork;
model Balance "The mill reduced to two states, for the supervisory controller"
  /* The bias loops settle within a minute and pass every imbalance on to the accumulator. So over tens of minutes
     only the bark boiler's furnace and the accumulator move. A linearisation of Mill cannot see this: at rest, both
     of the accumulator's valves are shut. */
  extends Signals(burning(fixed = true), p_accumulator(fixed = true));
  import Steam.Units.*;

  parameter Real T_furnace(unit = "s") = 380 "Time constant of the combustion";
  parameter Real capacity(unit = "kg/Pa") = 0.0145 "Steam that the accumulator takes for a rise in pressure";
  parameter PressureDifference dp_vent = 0.4e5
    "Rise in the accumulator over which the venting to be expected grows e-fold";
  parameter Enthalpy work[4] = {311e3, 226e3, 147e3, 152e3} "Of the turbine's sections, from 85, 58, 22 and 10 bar";
equation
  T_furnace*der(burning) = fuel - burning;
  w_bark = burning;
  capacity*der(p_accumulator) = w_recovery + w_bark - load22 - load10 - load3 - w_blowout;
  w_blowout = w_warming*exp((p_accumulator - 7e5 - atmosphere)/dp_vent);
  P = work*{w_recovery, w_bark, w_recovery + w_bark - load22, load3 + w_blowout};
end Balance;
