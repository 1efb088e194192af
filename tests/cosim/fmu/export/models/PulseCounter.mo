model PulseCounter "It has no state, and its signal turns many times between two output points"
  Real signal = sin(400*time);
  Boolean high(start = false, fixed = true);
  output Integer pulses(start = 0, fixed = true), changes(start = 0, fixed = true);
equation
  high = signal > 0.5;
  when edge(high) then
    pulses = pre(pulses) + 1;
  end when;
  when change(high) then
    changes = pre(changes) + 1;
  end when;
  annotation(experiment(StopTime = 2));
end PulseCounter;
