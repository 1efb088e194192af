package SteamNetwork "The steam network of a pulp mill. Headers are named for their gauge pressure; all p are absolute"
  constant Steam.Units.Pressure atmosphere = 1e5 "Added to a gauge pressure";
  constant Steam.Units.Enthalpy h_feed = 550e3 "Enthalpy of feed water and of spray water";
end SteamNetwork;
