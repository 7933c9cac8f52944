// Lognormal von Bertalanffy growth with crossed random intercepts on log K.
// One observation is a fish, or, with `grouped`, a cell of fish that share an age and all levels.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(grouped);
  DATA_VECTOR(age);
  DATA_VECTOR(log_length);  // a cell's mean
  DATA_VECTOR(fish);
  DATA_VECTOR(squares);
  DATA_IMATRIX(level);      // each observation's positions in `effect`
  DATA_IVECTOR(term);       // each effect's position in `log_sd`
  PARAMETER(log_Linf);
  PARAMETER(log_K);
  PARAMETER(t0);
  PARAMETER(log_sigma);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(effect);

  Type sigma = exp(log_sigma), nll = 0;
  for (int j = 0; j < effect.size(); j++) nll -= dnorm(effect(j), Type(0), exp(log_sd(term(j))), true);
  for (int i = 0; i < age.size(); i++) {
    Type log_rate = log_K;
    for (int j = 0; j < level.cols(); j++) log_rate += effect(level(i, j));
    Type K = exp(log_rate);
    Type median = log_Linf + log(1 - exp(-K * (age(i) - t0)));
    Type density = dnorm(log_length(i), median, sigma, true) - log_length(i);
    nll -= grouped ? fish(i) * density - squares(i) / (2 * sigma * sigma) : density;
  }
  return nll;
}
