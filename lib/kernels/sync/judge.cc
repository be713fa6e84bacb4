#include "kernels/sync/judge.h"

namespace gr::mamimo {
namespace {

constexpr double kUsableDb = 6;  // decisions on the wrong samples show up to 5 dB
// Gains in SINR: more than rounding, more than two windows differ by chance, and beyond doubt.
constexpr double kSlightDb = 0.2, kClearDb = 1, kSureDb = 3;
constexpr double kFineTurn = 0.2;  // cycles over a frame, which a receiver can follow
constexpr int kMostSteps = 8;      // of frequency; the rivals lie closer together than that
constexpr int kLeads = 8;  // in a zone; the SINR still rises towards the best between two of them

}  // namespace

bool Verdict::sound() const {
  return coded ? passed > 0 : best_db > kUsableDb;
}

bool Verdict::better(const Verdict& other, double margin_db) const {
  if (passed == other.passed) return sinr_db > other.sinr_db + margin_db;
  return passed > other.passed && (!other.passed || sinr_db > other.sinr_db);
}

bool Verdict::beats(const Verdict& other) const {
  return sound() ? better(other, kClearDb) : best_db > kUsableDb && better(other, kSureDb);
}

bool Judge::coded() const {
  if (!chain_ || !chain_->allocator().constant()) return true;
  return chain_->allocator().at(0)->transmissions[0].transport->coded;
}

Verdict Judge::hear(const Stretch& stretch, const Place& place, double lead) {
  Verdict verdict{place, lead};
  if (!chain_ || place.slot < 0) return verdict;
  Allocator& allocator = chain_->allocator();
  const Grants grants = allocator.grants_in(place.slot);
  if (allocator.idle(grants)) return verdict;
  const AllocationPtr allocation = allocator.allocate(place.slot, grants);
  const int slot = place.slot % chain_->frame().period, length = chain_->frame().lengths[slot];
  corrector_.demodulate(
      stretch, {std::llround(place.centre - lead), 0, slot, length, {trim_, place.frequency, 0}},
      chain_->demodulator(*allocation), grid_);
  chain_->receive(grid_, *allocation);
  double nats = 0;
  for (const TransportBlock& block : chain_->blocks()) {
    ++verdict.blocks;
    verdict.passed += block.crc.value_or(false);
    verdict.coded = block.crc.has_value();
    if (trusts_sinr) verdict.best_db = std::max<double>(verdict.best_db, block.sinr_db);
    nats += std::log1p(std::pow(10.0, block.sinr_db / 10));
  }
  verdict.sinr_db = 10 * (nats + std::log(-std::expm1(-nats))) / M_LN10;
  return verdict;
}

Verdict Judge::improve(const Stretch& stretch, Verdict best, double turn, int zone) {
  const auto gains = [&](double frequency, double lead) {
    const Verdict own = hear(stretch, {best.place.centre, best.place.slot, frequency}, lead);
    if (!own.better(best, kSlightDb)) return false;
    best = own;
    return true;
  };
  const auto tune = [&](double step) {
    int steps = 0;
    for (int side = -1; side <= 1 && steps == 0 && step > 0; side += 2) {
      while (steps < kMostSteps && gains(best.place.frequency + side * step, best.lead)) ++steps;
    }
  };
  if (best.blocks == 0) return best;
  const double fine = kFineTurn / chain_->frame().lengths[0];
  tune(turn);
  tune(fine);
  const int stride = (zone + kLeads - 1) / kLeads;
  for (int lead = 0; lead <= zone / 2; lead += stride) gains(best.place.frequency, lead);
  for (const double lead : {best.lead - 1, best.lead + 1}) {
    if (stride > 1 || lead < 0) gains(best.place.frequency, lead);
  }
  tune(fine / 2);
  return best;
}

}  // namespace gr::mamimo
