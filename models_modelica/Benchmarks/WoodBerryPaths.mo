within Benchmarks;
partial model WoodBerryPaths "Wood and Berry's methanol column: a first-order lag from each input to each output"
  input Real reflux(start = 0) "Change of the reflux flow";
  input Real steam(start = 0) "Change of the steam flow";
  output Real top = x11 + x12 "Change of the top composition";
  output Real bottom = x21 + x22 "Change of the bottom composition";
  Real x11(start = 0, fixed = true) "Effect of reflux on top";
  Real x12(start = 0, fixed = true) "Effect of steam on top";
  Real x21(start = 0, fixed = true) "Effect of reflux on bottom";
  Real x22(start = 0, fixed = true) "Effect of steam on bottom";
protected
  Real u[4] "What reaches each lag";
equation
  60 * 16.7 * der(x11) + x11 = 12.8 * u[1];
  60 * 21 * der(x12) + x12 = -18.9 * u[2];
  60 * 10.9 * der(x21) + x21 = 6.6 * u[3];
  60 * 14.4 * der(x22) + x22 = -19.4 * u[4];
end WoodBerryPaths;
