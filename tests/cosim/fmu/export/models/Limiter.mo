model Limiter "A rate limit and a dead zone that raise no events"
  Real x(start = 3, fixed = true), y;
equation
  der(x) = smooth(0, noEvent(if x > 1 then -1 elseif x < -1 then 1 else -x));
  y = noEvent(if x > 2 then sqrt(x - 2) else 0) + min(x, 0.5);
  annotation(experiment(StopTime = 4.9));
end Limiter;
