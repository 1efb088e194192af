package Control "PID control with anti-windup, limiters, selectors and actuators. Corners can be rounded for MPC"
  connector RealInput = input Real;
  connector RealOutput = output Real;

  function smoothMax "The greater of a and b. Where they are within `width` of each other, a parabola joins the two"
    input Real a;
    input Real b;
    input Real width;
    output Real y;
  algorithm
    y := max(a, b) + max(width - abs(a - b), 0) ^ 2 / (4 * max(width, 1e-100));
  end smoothMax;

  function smoothMin "The lesser of a and b, rounded like smoothMax"
    input Real a;
    input Real b;
    input Real width;
    output Real y;
  algorithm
    y := -smoothMax(-a, -b, width);
  end smoothMin;

  block Limiter "Keeps a signal between two limits"
    parameter Real yMin = 0 "Lower limit";
    parameter Real yMax = 1 "Upper limit";
    parameter Real width(min = 0) = 0 "How far from a limit the rounding begins";
    RealInput u;
    RealOutput y;
  equation
    y = smoothMin(smoothMax(u, yMin, width), yMax, width);
  end Limiter;

  partial block Selector "Picks one of several signals"
    parameter Integer n(min = 1) = 2 "Number of signals";
    parameter Real width(min = 0) = 0 "Signals that are closer than this are blended";
    RealInput u[n];
    RealOutput y;
  protected
    Real best[n] "Of the first i signals";
  equation
    best[1] = u[1];
    y = best[n];
  end Selector;

  block Max "The greatest of several signals"
    extends Selector;
  equation
    for i in 2:n loop
      best[i] = smoothMax(best[i - 1], u[i], width);
    end for;
  end Max;

  block Min "The least of several signals"
    extends Selector;
  equation
    for i in 2:n loop
      best[i] = smoothMin(best[i - 1], u[i], width);
    end for;
  end Min;

  partial block BasePID "y = k (b setpoint - measurement + integral of the error / Ti - Td d/dt measurement), limited"
    parameter Real k = 1 "Gain; negative if a higher output lowers the measurement";
    parameter Real Ti(unit = "s", min = 0) = 1 "Integral time";
    parameter Real Td(unit = "s", min = 0) = 0 "Derivative time; 0 for a PI controller";
    parameter Real N(min = 1) = 10 "The derivative is filtered with the time constant Td / N";
    parameter Real Tt(unit = "s", min = 0) = Ti "Time in which the integral follows an output that is overruled";
    parameter Real b = 1 "Share of the set-point in the proportional term";
    parameter Real yMin = 0 "Lower limit of the output";
    parameter Real yMax = 1 "Upper limit of the output";
    parameter Real y_start = 0 "Output at the start, if there is no error then";
    parameter Real width(min = 0) = 0 "How far from a limit the rounding begins";
    RealInput setpoint;
    RealInput measurement;
    RealOutput y;
    Real integral(start = y_start) "Integral term";
    Real filtered "The measurement behind the derivative's filter";
    Real wanted "Output before the limits";
  protected
    Real acting "What reaches the plant";
  initial equation
    integral = y_start + k * (1 - b) * measurement;
    if Td > 0 then
      filtered = measurement;
    end if;
  equation
    if Td > 0 then
      Td / N * der(filtered) = measurement - filtered;
    else
      filtered = measurement;
    end if;
    wanted = k * (b * setpoint - measurement - N * (measurement - filtered)) + integral;
    y = smoothMin(smoothMax(wanted, yMin, width), yMax, width);
    der(integral) = k / Ti * (setpoint - measurement) + (acting - wanted) / Tt;
  end BasePID;

  block PID "PID controller whose integral does not wind up at its limits"
    extends BasePID;
  equation
    acting = y;
  end PID;

  block TrackingPID "PID controller before a selector. While another is chosen, it stays ready to take over"
    extends BasePID;
    RealInput applied "The selector's output";
  equation
    acting = applied;
  end TrackingPID;

  block Actuator "Follows its input with a lag, within limits on position and speed"
    parameter Real T(unit = "s", min = 0) = 1 "Time constant";
    parameter Real yMin = 0 "Lowest position";
    parameter Real yMax = 1 "Highest position";
    parameter Real rising(min = 0) = 1e30 "Highest speed upwards, per second";
    parameter Real falling(min = 0) = rising "Highest speed downwards, per second";
    parameter Real y_start = 0 "Position at the start";
    RealInput u;
    RealOutput y(start = y_start, fixed = true);
  equation
    der(y) = min(max((min(max(u, yMin), yMax) - y) / T, -falling), rising);
  end Actuator;
end Control;
