// A random walk, seen with normal errors or, with `counts`, as the log of a Poisson mean.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(counts);
  DATA_VECTOR(y);
  PARAMETER_VECTOR(log_sd);  // of a step, and then of any normal error
  PARAMETER_VECTOR(level);

  Type step_sd = exp(log_sd(0)), error_sd = exp(log_sd(log_sd.size() - 1));
  Type nll = -dnorm(level(0), Type(0), Type(10), true);
  for (int t = 1; t < y.size(); t++) nll -= dnorm(level(t), level(t - 1), step_sd, true);
  for (int t = 0; t < y.size(); t++) {
    nll -= counts ? y(t) * level(t) - exp(level(t)) - lgamma(y(t) + 1) : dnorm(y(t), level(t), error_sd, true);
  }
  return nll;
}
