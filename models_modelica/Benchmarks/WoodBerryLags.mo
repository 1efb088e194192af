within Benchmarks;
model WoodBerryLags "The column without its dead times, for a controller that is given them separately"
  extends WoodBerryPaths;
equation
  u = {reflux, steam, reflux, steam};
end WoodBerryLags;
