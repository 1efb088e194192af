within Workshop;
model Bridge "An unbalanced Wheatstone bridge charges a capacitor: a linear loop"
  Electrical.Source source(offset = 12);
  Electrical.Resistor r1(R = 100), r2(R = 300), r3(R = 200), r4(R = 200), meter(R = 25);
  Electrical.Capacitor capacitor(C = 5e-3, v(fixed = true));
  Electrical.Ground ground;
equation
  connect(source.p, r1.p);
  connect(source.p, r3.p);
  connect(r1.n, r2.p);
  connect(r3.n, r4.p);
  connect(r1.n, meter.p);
  connect(meter.n, capacitor.p);
  connect(capacitor.n, r3.n);
  connect(r2.n, ground.p);
  connect(r4.n, ground.p);
  connect(source.n, ground.p);
  annotation(experiment(StopTime = 3));
end Bridge;
