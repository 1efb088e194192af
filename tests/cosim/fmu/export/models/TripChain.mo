model TripChain "One trip sets off the next, all at the same instant"
  Real x(start = 0, fixed = true);
  Boolean alarm(start = false, fixed = true), trip(start = false, fixed = true);
  discrete Real rate(start = 1, fixed = true), tripped(start = -1, fixed = true);
equation
  der(x) = rate;
  when x > 0.77 then
    alarm = true;
  end when;
  when pre(alarm) then
    trip = true;
  end when;
  when pre(trip) then
    rate = -2;
    tripped = time;
  end when;
  annotation(experiment(StopTime = 2));
end TripChain;
