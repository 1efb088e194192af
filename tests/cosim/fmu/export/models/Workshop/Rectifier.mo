within Workshop;
model Rectifier "A switch inside a loop"
  extends Charger(redeclare Electrical.IdealDiode valve);
  annotation(experiment(StopTime = 1.5));
end Rectifier;
