// Von Bertalanffy growth or a maturity ogive, row by row, with a linear predictor for each parameter.
#include <TMB.hpp>

enum Family { LOGNORMAL, NORMAL_CV, GAMMA, BERNOULLI };

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_INTEGER(family);
  DATA_VECTOR(x);
  DATA_VECTOR(y);
  DATA_SCALAR(limit);  // No fish below it is seen. Zero stands for no limit.
  // The rows of X and Z are all the fish for the first parameter, then all for the second, and so on.
  DATA_SPARSE_MATRIX(X);
  DATA_SPARSE_MATRIX(Z);
  // Each effect has one of the SDs, and may be correlated with one earlier effect, its parent (or -1).
  // A chain of parents is a stationary AR1 series, and a single parent gives a correlated pair.
  DATA_IVECTOR(which_sd);
  DATA_IVECTOR(parent);
  PARAMETER_VECTOR(beta);
  PARAMETER_VECTOR(log_sd);
  PARAMETER(atanh_rho);
  PARAMETER_VECTOR(u);

  Type total = 0, rho = tanh(atanh_rho);
  vector<Type> sd = exp(log_sd);
  for (int j = 0; j < u.size(); j++) {
    Type own = sd(which_sd(j));
    if (parent(j) < 0) {
      total += dnorm(u(j), Type(0), own, true);
    } else {
      Type expected = rho * own * u(parent(j)) / sd(which_sd(parent(j)));
      total += dnorm(u(j), expected, own * sqrt(1 - rho * rho), true);
    }
  }

  int n = y.size();
  bool limited = asDouble(limit) > 0;
  vector<Type> fixed = X * beta, random = Z * u;
  vector<Type> eta = fixed + random;
  for (int i = 0; i < n; i++) {
    if (family == BERNOULLI) {
      total += dbinom_robust(y(i), Type(1), exp(eta(n + i)) * (x(i) - eta(i)), true);
      continue;
    }
    Type curve = exp(eta(i)) * (1 - exp(-exp(eta(n + i)) * (x(i) - eta(2 * n + i))));
    Type spread = exp(eta(3 * n + i));
    if (family == LOGNORMAL) {
      total += dnorm(log(y(i)), log(curve), spread, true) - log(y(i));
      if (limited) total -= log(pnorm(log(curve / limit) / spread));
    } else if (family == NORMAL_CV) {
      total += dnorm(y(i), curve, spread * curve, true);
      if (limited) total -= log(pnorm((curve - limit) / (spread * curve)));
    } else {
      Type shape = 1 / (spread * spread);
      total += dgamma(y(i), shape, curve / shape, true);
      if (limited) total -= log(1 - pgamma(limit, shape, curve / shape));
    }
  }
  return -total;
}
