within Steam;
package Coefficients "Fitted to IAPWS-IF97 and written by models_modelica/fit_steam.py; rising powers"
  constant Real p_critical(unit = "Pa") = 2.2064e+07 "Pressure at which the coordinate u is zero";
  constant Real knee(unit = "J/kg") = 2e+06 "Distance from saturation at which y is one half";
  constant Real T_sat[7] =
    {6.45318621e+02, 8.26469827e+00, -9.34535430e+01, -8.23730328e+00, 2.37399666e+01, -7.17518987e+00, 6.99216138e-01}
    "Saturation temperature, K";
  constant Real h_bubble[7] =
    {2.00467062e+06, -4.98135960e+05, -2.77265412e+05, 8.46564782e+04, 1.78341910e+04, -1.03861522e+04, 1.19774658e+03}
    "Enthalpy of boiling water, J/kg";
  constant Real h_dew[7] =
    {2.15181089e+06, 8.86931041e+05, -9.03905803e+04, -3.32871775e+05, 1.72747056e+05, -3.36779889e+04, 2.36118127e+03}
    "Enthalpy of dry saturated steam, J/kg";
  constant Real v_bubble[7] =
    {2.67127745e-03, -2.66053127e-03, 2.32412449e-03, -1.34388969e-03, 4.87403328e-04, -9.82373616e-05, 8.33277026e-06}
    "Specific volume of boiling water, m3/kg";
  constant Real pv_dew[7] =
    {8.27922926e+04, 8.29521488e+04, 1.38945673e+05, -1.77424540e+05, 7.29232773e+04, -1.32965641e+04, 9.17328057e+02}
    "Pressure times specific volume of dry saturated steam, J/kg";
  constant Real s_dew[7] =
    {4.49705524e+03, 1.46282924e+03, -2.62199128e+02, -1.71419120e+00, 4.99088895e+01, -9.27730544e+00, 4.72349220e-01}
    "Entropy of dry saturated steam, J/(kg.K)";
  constant Real T_water[3, 5] =
    {{-5.59852672e-05, 3.94338434e-04, -2.06207546e-04, 4.88396303e-05, -4.42166673e-06},
     {7.50342114e-04, -9.48603763e-04, 4.39139614e-04, -6.82102611e-05, 2.38591603e-06},
     {-5.33353180e-04, 6.31580777e-04, -2.57682534e-04, 5.15424236e-05, -2.35380218e-05}}
    "Subcooling, K";
  constant Real v_water[4, 5] =
    {{-4.45728633e-09, 7.24347185e-09, -4.82906432e-09, 1.44278880e-09, -1.58064045e-10},
     {1.58641039e-08, -2.55435586e-08, 1.44084186e-08, -3.13106764e-09, 1.93666622e-10},
     {-2.72099347e-08, 4.11357145e-08, -2.21242907e-08, 5.59960021e-09, -6.41121364e-10},
     {1.97349368e-08, -2.64513180e-08, 1.44720095e-08, -3.75610849e-09, 1.58974521e-10}}
    "Specific volume over that of boiling water, m3/kg";
  constant Real T_steam[4, 6] =
    {{-4.37315982e-05, 2.83584455e-04, -2.97177060e-04, 3.47331625e-04, -1.42267412e-04, 1.87278312e-05},
     {1.14592072e-03, -5.83265654e-03, 1.14247676e-02, -8.23669552e-03, 2.49278257e-03, -2.71688139e-04},
     {-5.33637250e-03, 3.45902460e-02, -5.57853737e-02, 3.49926909e-02, -9.56178079e-03, 9.58689819e-04},
     {9.88813489e-03, -5.26247453e-02, 7.48234896e-02, -4.30694897e-02, 1.09323316e-02, -1.01929187e-03}}
    "Superheat, K";
  constant Real pv_steam[2, 5] =
    {{1.16465747e-01, 2.89075088e-01, -2.77163662e-01, 1.14497488e-01, -1.65260751e-02},
     {2.41666199e-01, -5.84780397e-01, 5.36529596e-01, -2.22215482e-01, 3.26868219e-02}}
    "p v over that of dry saturated steam, J/kg";
end Coefficients;
