#include "kernels/receivers/custom/plugins.h"

#include <dlfcn.h>
#include <sys/stat.h>

#include <charconv>
#include <mutex>
#include <utility>

#include "kernels/chain/noise.h"
#include "kernels/core/algebra.h"
#include "kernels/stages/estimate.h"

namespace gr::mamimo {
namespace {

constexpr float kUnknownSinr = 1e6f;  // the demapper lowers it until it fits the symbols
constexpr float kLeastShare = 1e-6f;  // float cannot follow a noise further under the signal
constexpr float kNoNoise = 1e-30f;

// The loader knows a file by its name first, so one that was built again needs another spelling.
std::string spelling_of(const std::string& path) {
  static std::mutex mutex;
  static std::map<std::string, std::map<ino_t, std::string>> spellings;
  struct stat file{};
  if (::stat(path.c_str(), &file) < 0) return path;
  const std::lock_guard lock(mutex);
  auto& known = spellings[path];
  return known.try_emplace(file.st_ino, std::string(known.size(), '/') + path).first->second;
}

const PluginEntry& entry_of(const PluginName& name) {
  const auto& [path, own] = name;
  const std::string fix = "; compile it against this gr-mamimo.";
  void* const library = ::dlopen(spelling_of(path).c_str(), RTLD_NOW | RTLD_LOCAL);
  if (!library) throw InputError(path + " does not load (" + ::dlerror() + ")" + fix);
  const auto* entry =
      static_cast<const PluginEntry*>(::dlsym(library, ("mamimo_plugin_" + own).c_str()));
  if (!entry) throw InputError(path + " has no plug-in " + own + "; name it in MAMIMO_PLUGIN.");
  if (entry->interface != kPluginInterface)
    throw InputError(path + " is for another version" + fix);
  return *entry;
}

template <class Values>
bool all_finite(const Values& values) {
  return std::all_of(values.begin(), values.end(),
                     [](auto v) { return std::isfinite(std::norm(v)); });
}

// Our stages rely on it.
void zero_padding(Rows& rows) {
  for (int row = 0; row < rows.count(); ++row) {
    for (int m = rows.antennas(); m < rows.padded(); ++m) rows.view().set(row, m, 0);
  }
}

template <class Kind>
class Checked : public Kind {
 public:
  Checked(const PluginName& name, const PluginSetup& setup)
      : Kind(setup.frame), name_(name.second), antennas_(setup.antennas) {
    const PluginEntry& entry = entry_of(name);
    guard([&] { own_ = std::dynamic_pointer_cast<Kind>(entry.make(setup)); });
    if (!own_) throw InputError(name_ + " is another kind of stage; give it in that one's place.");
  }
  void survey(const Rows& grid, const Allocation& allocation) override {
    guard([&] { own_->survey(grid, allocation); });
  }
  bool reads_bands() const override { return own_->reads_bands(); }
  std::map<std::string, double> measures() const override { return own_->measures(); }

 protected:
  template <class Work>
  void guard(Work work) const {
    try {
      work();
    } catch (const std::exception& error) {
      throw InputError(name_ + ": " + error.what());
    } catch (...) {
      throw InputError(name_ + " has thrown something that is no std::exception.");
    }
  }

  template <class Work>
  void fill(const Layout& layout, Symbols& symbols, Work work) const {
    symbols.resize(layout);
    symbols.llrs.clear();
    const size_t size = symbols.real.size();
    symbols.real.assign(size, 0);
    symbols.imag.assign(size, 0);
    symbols.sinr.assign(size, kUnknownSinr);
    guard(work);
    if (!symbols.fits(layout) || symbols.real.size() != size || symbols.imag.size() != size ||
        symbols.sinr.size() != size ||
        !(symbols.llrs.empty() || symbols.llrs.size() == size * Symbols::kMostBits))
      throw InputError(name_ + " has resized its symbols; keep the sizes that they come with.");
  }

  // Only our own estimators know which bases the detectors can take.
  void check(const Layout& layout, Estimate& estimate) const {
    if (estimate.basis) throw InputError(name_ + " returned a basis; return the channel itself.");
    guard([&] { check_estimate(layout, estimate, antennas_); });
    zero_padding(estimate.rows);
  }

  const std::string name_;
  const int antennas_;
  std::shared_ptr<Kind> own_;
};

class PluginEstimator : public Checked<Estimator> {
 public:
  PluginEstimator(const PluginName& name, const PluginSetup& setup) : Checked(name, setup) {
    guard([&] { terms_ = own_->max_terms(); });
    if (terms_ < 1 || terms_ > kMaxTerms)
      throw InputError(name_ + " has " + std::to_string(terms_) + " terms; use 1 to " +
                       std::to_string(kMaxTerms) + ".");
  }
  int max_terms() const override { return terms_; }

  void survey(const Rows& grid, const Allocation& allocation) override {
    unmeasured_ = &grid;
    allocation_ = &allocation;
    Checked::survey(grid, allocation);
  }

  void run(const Rows& grid, const Band& band, Estimate& estimate) override {
    estimate.reset(*band.layout, antennas_, terms_);
    guard([&] { own_->run(grid, band, estimate); });
    check(*band.layout, estimate);
    const RowsIn rows = estimate.rows.view();
    const float power = inner_product(rows, rows).real() / rows.count / antennas_;
    if (!std::isfinite(power + estimate.noise) || estimate.noise < 0 ||
        !all_finite(estimate.time_weights) || !all_finite(estimate.error) ||
        !all_finite(estimate.antenna_weights))
      throw InputError(name_ + " returned NaN, infinity or a negative noise power.");
    if (estimate.noise == 0) estimate.noise = measured_noise(band);
    estimate.noise = std::max({estimate.noise, kLeastShare * power, kNoNoise});
  }

 private:
  float measured_noise(const Band& band) {
    if (unmeasured_) meter_.run(*std::exchange(unmeasured_, nullptr), *allocation_);
    meter_.describe(band.region, levels_);
    return levels_.noise;
  }

  int terms_ = 0;
  const Rows* unmeasured_ = nullptr;
  const Allocation* allocation_ = nullptr;
  NoiseMeter meter_;
  Estimate levels_;
};

struct PluginDetector : Checked<Detector> {
  using Checked::Checked;
  void run(const Rows& grid, const Band& band, const Estimate& estimate,
           Symbols& symbols) override {
    fill(*band.layout, symbols, [&] { own_->run(grid, band, estimate, symbols); });
  }
};

struct PluginEqualizer : Checked<Equalizer> {
  using Checked::Checked;
  void run(const Rows& grid, const Band& band, Symbols& symbols) override {
    fill(*band.layout, symbols, [&] { own_->run(grid, band, symbols); });
  }
  std::optional<Estimate> estimate(const Band& band) const override {
    std::optional<Estimate> shown;
    guard([&] { shown = own_->estimate(band); });
    if (shown) check(*band.layout, *shown);
    return shown;
  }
  bool has_plain_form() const override { return own_->has_plain_form(); }
  void run_plain(const Rows& grid, const Band& band, Symbols& symbols) override {
    fill(*band.layout, symbols, [&] { own_->run_plain(grid, band, symbols); });
  }
};

}  // namespace

double PluginSetup::number(const std::string& name, double otherwise) const {
  const auto given = options.find(name);
  if (given == options.end()) return otherwise;
  const std::string& text = given->second;
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size())
    throw std::invalid_argument("the option " + name + " is '" + text + "'; give a number.");
  return value;
}

std::pair<int, std::string> describe_plugin(const PluginName& name) {
  const PluginEntry& entry = entry_of(name);
  return {entry.kind, entry.options};
}

std::shared_ptr<Estimator> make_plugin_estimator(PluginName name, LayoutPtr frame, int antennas,
                                                 PluginOptions options) {
  return std::make_shared<PluginEstimator>(name, PluginSetup{frame, antennas, options});
}

std::shared_ptr<Detector> make_plugin_detector(PluginName name, LayoutPtr frame, int antennas,
                                               PluginOptions options) {
  return std::make_shared<PluginDetector>(name, PluginSetup{frame, antennas, options});
}

std::shared_ptr<Equalizer> make_plugin_equalizer(PluginName name, LayoutPtr frame, int antennas,
                                                 PluginOptions options) {
  return std::make_shared<PluginEqualizer>(name, PluginSetup{frame, antennas, options});
}

}  // namespace gr::mamimo
