model Batch "Fill, wait, drain, and again"
  type Phase = enumeration(filling, waiting, draining);
  parameter Real wait = 0.73;
  output Phase phase(start = Phase.filling, fixed = true);
  Real level(start = 0, fixed = true);
  discrete Real due(start = 1e9, fixed = true);
equation
  der(level) = if phase == Phase.filling then 0.9 elseif phase == Phase.draining then -1.7 else 0;
  when level > 1 then
    phase = Phase.waiting;
    due = time + wait;
  elsewhen time >= pre(due) then
    phase = Phase.draining;
    due = pre(due);
  elsewhen level < 0 then
    phase = Phase.filling;
    due = pre(due);
  end when;
  annotation(experiment(StopTime = 6));
end Batch;
