#include "kernels/receivers/em_sp/pursuit.h"

#include <cmath>

#include "kernels/core/algebra.h"

namespace gr::mamimo {
namespace {

constexpr int kRevised = 8;
constexpr float kDeviations = 4.5f;

bool holds(const Support& support, int column) {
  return std::find(support.begin(), support.end(), column) != support.end();
}

int best_of(const std::vector<float>& scores) {
  return std::max_element(scores.begin(), scores.end()) - scores.begin();
}

std::vector<float> no_scores(const SparseGroup& users) {
  return std::vector<float>(users[0]->whole.atoms.padded());
}

Support sure_taps(const Support& lags) {
  if (lags.size() < 3) return lags;
  const int third = lags.end()[-3], second = lags.end()[-2], last = lags.back();
  return {0, last - second, last - third, second - third, third, second, last};
}

Support select(const std::vector<float>& scores, int paths, const Support& lags, Support among) {
  std::stable_sort(among.begin(), among.end(), [&](int a, int b) { return scores[a] > scores[b]; });
  Support chosen;
  const auto take = [&](const Support& allowed, size_t most) {
    for (int tap : among) {
      if (chosen.size() < most && holds(allowed, tap) && !holds(chosen, tap)) chosen.push_back(tap);
    }
  };
  take(sure_taps(lags), std::min(4, paths)), take(lags, paths), take(among, paths);
  std::sort(chosen.begin(), chosen.end());
  return chosen;
}

// Whether the proposal leaves clearly less than the support that has grown.
bool is_better(const SparseGroup& users, const Support& proposal) {
  float total = 0;
  for (SparseUser* user : users)
    total += std::log(user->leave(proposal) / user->grown.left().power);
  return total / users.size() < -1e-3f;
}

void adopt(const SparseGroup& users, const Support& support) {
  for (SparseUser* user : users) user->grown.set(user->whole, support);
}

void revise(const SparseGroup& users, Support& support) {
  for (int sweep = 0; sweep < 3; ++sweep) {
    const Support before = support;
    for (size_t i = 0; i < support.size(); ++i) {
      std::vector<float> shares = no_scores(users);
      for (const SparseUser* user : users)
        user->grown.add_shares_without(user->whole, i, 1.0f / users.size(), shares.data());
      if (const int best = best_of(shares); shares[best] > shares[support[i]] + 1e-4f) {
        support[i] = best;
        adopt(users, support);
      }
    }
    if (support == before) break;
  }
}

}  // namespace

float SparseUser::leave(const Support& support) {
  if (support.empty()) left = whole;
  for (size_t i = 0; i < support.size(); ++i) left.project(i ? left : whole, support[i]);
  return left.power;
}

std::vector<double> SparseUser::solve(const Support& support, const std::vector<double>& ridge) {
  const int size = support.size();
  // The chosen atoms and then their weighted forms, with the measurements in the lanes.
  Rows chosen(2 * size, count());
  for (int i = 0; i < count(); ++i) {
    for (int p = 0; p < size; ++p) {
      chosen.view().set(p, i, whole.atoms.view().at(i, support[p]));
      chosen.view().set(size + p, i, whole.weighted.view().at(i, support[p]));
    }
  }
  std::vector<Complex> products(2 * size * size);
  add_inner_products(chosen.slice(0, size), chosen.view(), products.data());
  inverse.reset(size, size);
  for (int p = 0; p < size; ++p) {
    for (int q = 0; q < size; ++q) inverse.add(p, q, products[2 * p * size + q]);
    inverse.add(p, p, ridge[p]);
  }
  invert(inverse);
  std::vector<double> powers(size);
  for (int p = 0; p < size; ++p) {
    for (int q = 0; q < size; ++q) {
      std::complex<double> total = 0;
      for (int r = 0; r < size; ++r)
        total += std::complex<double>(products[(2 * q + 1) * size + r]) * inverse.at(r, p);
      powers[p] += (inverse.at(p, q) * total).real();
    }
    powers[p] = powers[p] > 0 ? powers[p] : 0;
  }
  return powers;
}

Support pursue(const SparseGroup& users, int paths, const Support& lags) {
  if (int(lags.size()) == paths) return lags;
  float largest = 0, least = 0;
  for (const SparseUser* user : users) largest = std::max(largest, user->scale);
  Support support;
  for (int round = 0; round < 4 * paths; ++round) {
    std::vector<float> scores = no_scores(users);
    for (const SparseUser* user : users)
      (round ? user->left : user->whole).add_correlations(user->scale / largest, scores.data());
    Support merged;
    for (int tap = 0; tap < users[0]->whole.atoms.antennas(); ++tap) {
      if (!holds(support, tap)) merged.push_back(tap);
    }
    merged = select(scores, paths, lags, merged);
    merged.insert(merged.end(), support.begin(), support.end());
    std::sort(merged.begin(), merged.end());
    scores = no_scores(users);
    for (SparseUser* user : users) {
      if (int(merged.size()) == paths) break;
      const auto powers = user->solve(merged, std::vector(merged.size(), kLeastRidge));
      for (size_t i = 0; i < merged.size(); ++i)
        scores[merged[i]] += user->scale / largest * powers[i];
    }
    const Support refined = select(scores, paths, lags, merged);
    if (refined == support) break;
    float left = 0;
    for (SparseUser* user : users) left += user->scale / largest * user->leave(refined);
    if (round && left >= least) break;
    support = refined, least = left;
  }
  return support;
}

Support grow(const SparseGroup& users, int antennas, const Support& lags, std::vector<char>& good) {
  const auto stands_out = [](float ratio, int samples) {
    return ratio > 1 + kDeviations / std::sqrt(samples);
  };
  Support support;
  const auto left = [&](const SparseUser* user) -> const Residual& {
    return support.empty() ? user->whole : user->grown.left();
  };
  int limit = kMaxPaths;
  for (SparseUser* user : users) limit = std::min(limit, user->count() - 1), user->grown.clear();
  for (int size = 0; size < limit; ++size) {
    std::vector<float> ratios = no_scores(users);
    for (const SparseUser* user : users)
      left(user).add_shares(float(user->count() - size) / users.size(), ratios.data());
    const int best = best_of(ratios);
    if (size && !stands_out(ratios[best], antennas * users.size())) break;
    support.push_back(best);
    adopt(users, support);
    if (size == 0 || size >= kRevised) continue;
    if (lags.size() >= support.size()) {
      const Support proposal = pursue(users, support.size(), lags);
      const bool same = std::is_permutation(proposal.begin(), proposal.end(), support.begin());
      if (!same && is_better(users, proposal)) adopt(users, support = proposal);
    }
    revise(users, support);
  }
  good.clear();
  for (const SparseUser* user : users) {
    std::vector<float> ratios = no_scores(users);
    left(user).add_shares(user->count() - support.size(), ratios.data());
    good.push_back(!stands_out(ratios[best_of(ratios)], antennas) &&
                   2 * int(support.size()) <= user->count());
  }
  return support;
}

}  // namespace gr::mamimo
