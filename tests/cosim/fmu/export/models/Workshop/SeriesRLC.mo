within Workshop;
model SeriesRLC
  import Workshop.Electrical.*;
  Source source(offset = 10);
  Resistor resistor(R = 2);
  Inductor inductor(L = 0.5, i(fixed = true));
  Capacitor capacitor(C = 0.1, v(fixed = true));
  Ground ground;
equation
  connect(source.p, resistor.p);
  connect(resistor.n, inductor.p);
  connect(inductor.n, capacitor.p);
  connect(capacitor.n, source.n);
  connect(source.n, ground.p);
  annotation(experiment(StopTime = 3));
end SeriesRLC;
