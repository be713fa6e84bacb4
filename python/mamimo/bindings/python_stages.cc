// Stages whose work is a Python callable. They run on any thread, and take the GIL for each frame.

#include "callback.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {
namespace {

struct Equalized {
  Symbols symbols;
  std::optional<Estimate> estimate;
};

// With `whole`, the work gets the frame's grid in place of the band's, and first its allocation.
template <class Kind>
class PythonStage : public Kind {
 public:
  PythonStage(LayoutPtr layout, py::object work, bool whole)
      : Kind(layout), work_(work), whole_(whole) {}
  bool reads_bands() const override { return !whole_; }
  void survey(const Rows&, const Allocation& allocation) override {
    if (whole_) allocation_ = std::make_shared<Allocation>(allocation);
  }

 protected:
  template <class Result, class... Arguments>
  void call(Result& result, const Band& band, const Arguments&... arguments) {
    work_.with_gil([&](const py::handle& work) {
      take(whole_ ? work(allocation_, py::cast(band), borrowed(arguments)...)
                  : work(py::cast(band), borrowed(arguments)...),
           band, result);
    });
  }

  static void take(const py::object& given, const Band& band, Estimate& estimate) {
    estimate = given.cast<const Estimate&>();
    check_estimate(*band.layout, estimate, estimate.rows.antennas());
  }
  static void take(const py::object& given, const Band& band, Symbols& symbols) {
    symbols = given.cast<const Symbols&>();
    require(symbols.fits(*band.layout), "the symbols belong to another frame");
  }
  static void take(const py::object& given, const Band& band, Equalized& found) {
    if (!py::isinstance<py::tuple>(given)) return take(given, band, found.symbols);
    take(given[py::int_(0)], band, found.symbols);
    take(given[py::int_(1)], band, found.estimate.emplace());
  }

  const Callback work_;

 private:
  const bool whole_;
  std::shared_ptr<Allocation> allocation_;
};

struct PythonEstimator : PythonStage<Estimator> {
  PythonEstimator(LayoutPtr layout, py::object work, int terms, bool whole)
      : PythonStage(layout, work, whole), terms_(terms) {}
  int max_terms() const override { return terms_; }
  void run(const Rows& grid, const Band& band, Estimate& out) override { call(out, band, grid); }
  const int terms_;
};

struct PythonDetector : PythonStage<Detector> {
  using PythonStage::PythonStage;
  void run(const Rows& grid, const Band& band, const Estimate& estimate, Symbols& out) override {
    call(out, band, grid, estimate);
  }
};

// Its work returns the symbols, or those and the estimate that it shows.
template <class Kind>
class PythonEqualizerOf : public PythonStage<Kind> {
 public:
  using PythonStage<Kind>::PythonStage;
  void run(const Rows& grid, const Band& band, Symbols& out) override { equalize(out, band, grid); }
  std::optional<Estimate> estimate(const Band& band) const override {
    const auto found = shown_.find(band.index);
    return found == shown_.end() ? std::nullopt : found->second;
  }

 protected:
  template <class... Arguments>
  void equalize(Symbols& out, const Band& band, const Arguments&... arguments) {
    Equalized found;
    this->call(found, band, arguments...);
    keep(found, band, out);
  }
  void keep(Equalized& found, const Band& band, Symbols& out) {
    out = std::move(found.symbols);
    shown_[band.index] = std::move(found.estimate);
  }

 private:
  std::map<int, std::optional<Estimate>> shown_;  // by band
};
using PythonEqualizer = PythonEqualizerOf<Equalizer>;

// Its work also has the methods below. See _Aided in chain/python_stages.py.
class PythonAidedEqualizer : public PythonEqualizerOf<AidedEqualizer> {
 public:
  PythonAidedEqualizer(LayoutPtr layout, py::object work, bool takes_priors)
      : PythonEqualizerOf(layout, work, true), takes_priors_(takes_priors) {}

  void run(const Rows& grid, const Band& band, Symbols& out) override {
    last_ = &band;
    equalize(out, band, grid);
  }
  void refine(const Rows&, const Band& band, const Beliefs& beliefs, const Beliefs& priors,
              Symbols& out) override {
    again("refine", band, out, beliefs, takes_priors_ ? priors : beliefs);
  }
  bool takes_priors() const override { return takes_priors_; }
  void cancel(const Rows&, const Band& band, const Beliefs& priors, Symbols& out) override {
    again("cancel", band, out, priors);
  }
  float snr_alone(const Band& band, int user) const override {
    float snr = 0;
    work_.with_gil(
        [&](py::handle work) { snr = work.attr("snr_alone")(band, user).cast<float>(); });
    return snr;
  }
  void turn(const Band& band, const std::vector<Complex>& turns) override {
    work_.with_gil([&](py::handle work) {
      work.attr("turn")(band, array_of(turns, {band.layout->users, band.layout->symbols}));
    });
  }
  bool run_turned(Symbols& out) override { return again("restart", *last_, out); }

 private:
  template <class... Given>
  bool again(const char* method, const Band& band, Symbols& out, const Given&... beliefs) {
    const Layout& own = *band.layout;
    const std::vector<py::ssize_t> shape{own.users, own.symbols, own.subcarriers};
    bool done = false;
    work_.with_gil([&](py::handle work) {
      const py::object given = work.attr(method)(
          band,
          py::make_tuple(array_of(beliefs.mean, shape), array_of(beliefs.variance, shape))...);
      if (given.is_none()) return;
      Equalized found;
      take(given, band, found);
      keep(found, band, out);
      done = true;
    });
    return done;
  }

  const bool takes_priors_;
  const Band* last_ = nullptr;
};

template <class Own, class Kind, class... Settings>
void bind_stage(py::module& m, const char* name) {
  py::class_<Own, Kind, std::shared_ptr<Own>>(m, name).def(
      py::init<LayoutPtr, py::object, Settings...>());
}

}  // namespace

void bind_python_stages(py::module& m) {
  bind_stage<PythonEstimator, Estimator, int, bool>(m, "PythonEstimator");
  bind_stage<PythonDetector, Detector, bool>(m, "PythonDetector");
  bind_stage<PythonEqualizer, Equalizer, bool>(m, "PythonEqualizer");
  bind_stage<PythonAidedEqualizer, AidedEqualizer, bool>(m, "PythonAidedEqualizer");
  m.def("takes_priors", &AidedEqualizer::takes_priors);
  py::module::import("atexit").attr("register")(
      py::cpp_function(&Callback::close, py::call_guard<py::gil_scoped_release>()));
}

}  // namespace gr::mamimo
