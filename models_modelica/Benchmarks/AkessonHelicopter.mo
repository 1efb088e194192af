within Benchmarks;
model AkessonHelicopter "The laboratory helicopter with the data of Åkesson's MPCtools"
  extends Helicopter(Kf = 0.5, la = 0.66, lh = 0.177, Jt = 0.91, Tg = 0.33);
end AkessonHelicopter;
