model Shot "The run ends when the shot lands"
  Real h(start = 0, fixed = true), v(start = 10, fixed = true);
equation
  der(h) = v;
  der(v) = -9.81;
  assert(h < 5, "above the roof: 100% #1", AssertionLevel.warning);
  assert(v < 20, "too fast");
  when h < 0 then
    terminate("landed");
  end when;
  annotation(experiment(StopTime = 5));
end Shot;
