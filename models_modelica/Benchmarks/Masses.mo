within Benchmarks;
model Masses "Six unit masses between two walls, joined by unit springs with no damping (Wang and Boyd 2010)"
  input Real u[3](each unit = "N", each start = 0) "Tension between the masses 1 and 2, 3 and 5, and 4 and 6";
  output Real q[6](each unit = "m", start = {2, 0, -1, 1, 0, -2}, each fixed = true) "Displacements";
  Real v[6](each unit = "m/s", each start = 0, each fixed = true) "Speeds";
protected
  Real chain[8] = {0, q[1], q[2], q[3], q[4], q[5], q[6], 0} "Displacements, with the walls";
  Real F[6] = {u[1], -u[1], u[2], u[3], -u[2], -u[3]} "Forces of the actuators";
equation
  der(q) = v;
  for i in 1:6 loop
    der(v[i]) = chain[i] - 2 * chain[i + 1] + chain[i + 2] + F[i];
  end for;
end Masses;
