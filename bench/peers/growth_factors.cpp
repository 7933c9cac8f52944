// Von Bertalanffy growth, fish by fish, with lognormal errors or normal errors of a constant CV. Log Linf,
// log K and the log of the spread can each have fixed factors and crossed random intercepts.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(age);
  DATA_INTEGER(logged);
  DATA_VECTOR(response);        // logs if `logged`
  DATA_IMATRIX(fixed_level);    // each fish's positions in `contrast`, or -1 for a reference level
  DATA_IVECTOR(fixed_on);       // by factor: 0 for Linf, 1 for K and 2 for the spread
  DATA_IMATRIX(level);          // each fish's positions in `effect`
  DATA_IVECTOR(on);             // by term, as `fixed_on`
  DATA_IVECTOR(term);           // each effect's position in `log_sd`
  PARAMETER(log_Linf);
  PARAMETER(log_K);
  PARAMETER(t0);
  PARAMETER(log_spread);
  PARAMETER_VECTOR(contrast);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(effect);

  Type nll = 0;
  for (int j = 0; j < effect.size(); j++) nll -= dnorm(effect(j), Type(0), exp(log_sd(term(j))), true);
  for (int i = 0; i < age.size(); i++) {
    Type linear[] = {log_Linf, log_K, log_spread};
    for (int j = 0; j < fixed_level.cols(); j++) {
      if (fixed_level(i, j) >= 0) linear[fixed_on(j)] += contrast(fixed_level(i, j));
    }
    for (int j = 0; j < level.cols(); j++) linear[on(j)] += effect(level(i, j));
    Type share = 1 - exp(-exp(linear[1]) * (age(i) - t0)), spread = exp(linear[2]);
    if (logged) {
      nll -= dnorm(response(i), linear[0] + log(share), spread, true) - response(i);
    } else {
      Type mean = exp(linear[0]) * share;
      nll -= dnorm(response(i), mean, mean * spread, true);
    }
  }
  return nll;
}
