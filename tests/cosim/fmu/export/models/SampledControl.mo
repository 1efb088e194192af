model SampledControl "A digital PI controller on a first-order plant"
  parameter Real Ts(unit = "s") = 0.3, kp = 1.5, ki = 2;
  Real x(start = 0, fixed = true);
  discrete Real integral(start = 0, fixed = true);
  discrete Real u(start = 0, fixed = true);
equation
  der(x) = u - x;
  when sample(0, Ts) then
    integral = pre(integral) + Ts*(1 - x);
    u = kp*(1 - x) + ki*integral;
  end when;
  annotation(experiment(StopTime = 4));
end SampledControl;
