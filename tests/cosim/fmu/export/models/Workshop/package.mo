package Workshop "Components, and plants that are assembled from them"
  import SI = Modelica.Units.SI;
end Workshop;
