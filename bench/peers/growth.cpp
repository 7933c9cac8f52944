// Lognormal or normal von Bertalanffy growth, with crossed random intercepts on log K and log Linf.
// One observation is a fish, or, with `grouped`, a cell of fish that share an age and all levels.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(grouped);
  DATA_VECTOR(age);
  DATA_INTEGER(logged);
  DATA_VECTOR(response);    // a cell's mean, of logs if `logged`
  DATA_VECTOR(fish);
  DATA_VECTOR(squares);
  DATA_IMATRIX(level);      // each observation's positions in `effect`
  DATA_IVECTOR(term);       // each effect's position in `log_sd`
  DATA_IVECTOR(on_Linf);    // by term
  PARAMETER(log_Linf);
  PARAMETER(log_K);
  PARAMETER(t0);
  PARAMETER(log_sigma);
  PARAMETER_VECTOR(log_sd);
  PARAMETER_VECTOR(effect);

  Type sigma = exp(log_sigma), nll = 0;
  for (int j = 0; j < effect.size(); j++) nll -= dnorm(effect(j), Type(0), exp(log_sd(term(j))), true);
  for (int i = 0; i < age.size(); i++) {
    Type log_rate = log_K, log_size = log_Linf;
    for (int j = 0; j < level.cols(); j++) (on_Linf(j) ? log_size : log_rate) += effect(level(i, j));
    Type share = 1 - exp(-exp(log_rate) * (age(i) - t0));
    Type density = logged ? dnorm(response(i), log_size + log(share), sigma, true) - response(i)
                          : dnorm(response(i), exp(log_size) * share, sigma, true);
    nll -= grouped ? fish(i) * density - squares(i) / (2 * sigma * sigma) : density;
  }
  return nll;
}
