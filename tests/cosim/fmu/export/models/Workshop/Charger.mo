within Workshop;
model Charger "A sine charges a loaded capacitor through a resistor and some other element"
  Electrical.Source source(amplitude = 5, f = 2);
  Electrical.Resistor series(R = 10), load(R = 100);
  replaceable Electrical.Diode valve constrainedby Electrical.OnePort;
  Electrical.Capacitor capacitor(C = 0.01, v(fixed = true));
  Electrical.Ground ground;
equation
  connect(source.p, series.p);
  connect(series.n, valve.p);
  connect(valve.n, capacitor.p);
  connect(capacitor.p, load.p);
  connect(load.n, ground.p);
  connect(capacitor.n, ground.p);
  connect(source.n, ground.p);
  annotation(experiment(StopTime = 1.5));
end Charger;
