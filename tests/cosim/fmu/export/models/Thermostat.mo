model Thermostat
  parameter Real tau = 10, low = 19, high = 21;
  Real T(start = 20, fixed = true);
  output Boolean heating(start = true, fixed = true);
equation
  tau*der(T) = (if heating then 30 else 10) - T;
  when T > high then
    heating = false;
  elsewhen T < low then
    heating = true;
  end when;
  annotation(experiment(StopTime = 12));
end Thermostat;
