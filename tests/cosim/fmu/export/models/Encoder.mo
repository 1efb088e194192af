model Encoder "Whole and fractional parts"
  Real angle(start = 0.013, fixed = true), area(start = 0, fixed = true);
  Integer count = integer(4*angle);
  Real phase = mod(angle, 1);
equation
  der(angle) = 1.1;
  der(area) = floor(angle);
  annotation(experiment(StopTime = 3));
end Encoder;
