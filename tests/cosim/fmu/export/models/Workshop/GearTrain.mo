within Workshop;
model GearTrain "Two inertias that a gear joins rigidly"
  import R = Workshop.Rotational;
  R.Motor motor(tau = 2);
  R.Inertia rotor(J = 0.1), drum(J = 1.1, phi(start = 0, fixed = true), w(start = 0, fixed = true));
  R.Gear gear(ratio = 3);
  R.Spring spring(c = 8);
equation
  connect(motor.b, rotor.a);
  connect(rotor.b, gear.a);
  connect(gear.b, drum.a);
  connect(drum.b, spring.a);
  annotation(experiment(StopTime = 5));
end GearTrain;
