within Benchmarks;
model WoodBerry "The column with dead times of 1, 3, 7 and 3 minutes. They are exact for inputs held for a minute"
  extends WoodBerryPaths;
protected
  discrete Real taken[2](each start = 0, each fixed = true) "The inputs in the middle of the minute";
  discrete Real refluxes[7](each start = 0, each fixed = true) "The reflux 1 to 7 minutes ago";
  discrete Real steams[3](each start = 0, each fixed = true) "The steam 1 to 3 minutes ago";
equation
  when sample(30, 60) then
    taken = {reflux, steam};
  end when;
  when sample(60, 60) then
    refluxes = cat(1, {pre(taken[1])}, pre(refluxes[1:6]));
    steams = cat(1, {pre(taken[2])}, pre(steams[1:2]));
  end when;
  u = {refluxes[1], steams[3], refluxes[7], steams[3]};
end WoodBerry;
