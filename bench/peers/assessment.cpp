// The state-space assessment of examples/assessment.py, with growth, weight and maturity estimated within it.
// Mean weight at age has a closed form here, and maturity at age is by Gauss-Hermite quadrature.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(age);           // of each sampled fish, like the next three
  DATA_VECTOR(log_length);
  DATA_VECTOR(log_weight);
  DATA_VECTOR(mature);
  DATA_VECTOR(log_landings);  // by year
  DATA_MATRIX(aged);          // [years, ages]: the fish aged from the catch
  DATA_MATRIX(log_survey);    // [years, ages]
  DATA_VECTOR(node);          // a quadrature rule for the standard normal
  DATA_VECTOR(node_weight);
  DATA_INTEGER(report);       // whether sdreport also gives spawning biomass
  PARAMETER_VECTOR(growth);     // log Linf, log K, t0, log sigma
  PARAMETER_VECTOR(condition);  // log a, b, log sigma
  PARAMETER_VECTOR(maturity);   // L50, log slope
  PARAMETER_VECTOR(stock);      // logs, in the order of the next lines
  PARAMETER_MATRIX(state);      // [years, ages + 1]: log numbers at age, and then log fishing mortality

  vector<Type> s = exp(stock);
  Type productivity = s(0), peak_biomass = s(1), recruitment_sd = s(2), survival_sd = s(3), fishing_sd = s(4);
  Type fishery_a50 = s(5), fishery_slope = s(6), catchability = s(7), survey_a50 = s(8), survey_sd = s(9);
  Type natural = 0.25, landings_sd = 0.05, nll = 0;
  int years = aged.rows(), ages = aged.cols();

  Type K = exp(growth(1)), length_sd = exp(growth(3)), weight_sd = exp(condition(2)), slope = exp(maturity(1));
  vector<Type> log_median(ages), weight(ages), spawning(ages), fished(ages), log_seen(ages);
  for (int a = 0; a < ages; a++) {
    log_median(a) = growth(0) + log(1 - exp(-K * (a + 1 - growth(2))));
    Type spread = condition(1) * length_sd, share = 0;
    weight(a) = exp(condition(0) + condition(1) * log_median(a) + (spread * spread + weight_sd * weight_sd) / 2);
    for (int k = 0; k < node.size(); k++) {
      share += node_weight(k) * invlogit(slope * (exp(log_median(a) + length_sd * node(k)) - maturity(0)));
    }
    spawning(a) = weight(a) * share;
    fished(a) = invlogit(fishery_slope * (a + 1 - fishery_a50));
    log_seen(a) = log(catchability * invlogit(2 * (a + 1 - survey_a50)));
  }
  for (int i = 0; i < age.size(); i++) {
    nll -= dnorm(log_length(i), log_median(CppAD::Integer(age(i)) - 1), length_sd, true) - log_length(i);
    nll -= dnorm(log_weight(i), condition(0) + condition(1) * log_length(i), weight_sd, true) - log_weight(i);
    nll -= dbinom_robust(mature(i), Type(1), slope * (exp(log_length(i)) - maturity(0)), true);
  }

  for (int a = 0; a < ages; a++) nll -= dnorm(state(0, a), Type(log(1000.0)) - natural * a, Type(2), true);
  nll -= dnorm(state(0, ages), Type(log(0.2)), Type(2), true);
  vector<Type> log_biomass(years), log_caught(ages), log_left(ages);
  for (int t = 0; t < years; t++) {
    Type effort = exp(state(t, ages)), biomass = 0, landed = 0, caught = 0, sampled = 0;
    for (int a = 0; a < ages; a++) {
      Type fishing = effort * fished(a), total = natural + fishing, number = exp(state(t, a));
      Type taken = number * fishing / total * (1 - exp(-total));
      biomass += number * spawning(a);
      landed += taken * weight(a);
      caught += taken;
      sampled += aged(t, a);
      log_left(a) = state(t, a) - total;
      nll -= aged(t, a) * log(taken) - lgamma(aged(t, a) + 1);
      nll -= dnorm(log_survey(t, a), log_seen(a) + state(t, a) - total / 2, survey_sd, true);
    }
    nll -= lgamma(sampled + 1) - sampled * log(caught);
    nll -= dnorm(log_landings(t), log(landed), landings_sd, true);
    log_biomass(t) = log(biomass);
    if (t + 1 == years) break;
    Type log_recruits = log(productivity) + log_biomass(t) - biomass / peak_biomass;
    nll -= dnorm(state(t + 1, 0), log_recruits, recruitment_sd, true);
    for (int a = 1; a < ages; a++) {
      Type expected = a + 1 < ages ? log_left(a - 1) : log(exp(log_left(a - 1)) + exp(log_left(a)));
      nll -= dnorm(state(t + 1, a), expected, survival_sd, true);
    }
    nll -= dnorm(state(t + 1, ages), state(t, ages), fishing_sd, true);
  }
  if (report) ADREPORT(log_biomass);
  return nll;
}
