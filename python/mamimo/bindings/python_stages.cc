// Stages whose work is a Python callable. They run on any thread, and take the GIL for each frame.

#include <atomic>
#include <thread>

#include "bindings.h"
#include "kernels/stages/estimate.h"
#include "kernels/stages/stages.h"

namespace gr::mamimo {
namespace {

// A thread that asks for the GIL of a closing interpreter is killed, and takes the process with it.
// So the interpreter first waits for the visits under way, and later ones are turned away.
std::atomic<int> visitors = 0;
std::atomic<bool> closing = false;

struct Visit {
  Visit() { ++visitors; }
  ~Visit() { --visitors; }
};

void close_to_visitors() {
  closing = true;
  while (visitors > 0) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

template <class Kind>
class PythonStage : public Kind {
 public:
  PythonStage(LayoutPtr layout, py::object work) : Kind(layout), work_(work.release()) {}
  ~PythonStage() override {
    const Visit visit;
    if (closing) return;
    const py::gil_scoped_acquire gil;
    work_.dec_ref();
  }

 protected:
  // The arguments are lent, not copied. No Python object leaves, not even in an exception.
  template <class Result, class... Arguments>
  void call(Result& result, const Band& band, const Arguments&... arguments) {
    const Visit visit;
    if (closing) throw std::runtime_error("Python is shutting down");
    const py::gil_scoped_acquire gil;
    try {
      const py::object given =
          work_(py::cast(band), py::cast(&arguments, py::return_value_policy::reference)...);
      take(given, band, result);
    } catch (py::error_already_set& error) {
      if (error.matches(PyExc_KeyboardInterrupt)) PyErr_SetInterrupt();
      throw std::invalid_argument(py::str(error.value()).cast<std::string>());
    }
  }

 private:
  static void take(const py::object& given, const Band& band, Estimate& estimate) {
    estimate = given.cast<const Estimate&>();
    check_estimate(*band.layout, estimate, estimate.rows.antennas());
  }
  static void take(const py::object& given, const Band& band, Symbols& symbols) {
    symbols = given.cast<const Symbols&>();
    require(symbols.fits(*band.layout), "the symbols belong to another frame");
  }

  py::handle work_;
};

struct PythonEstimator : PythonStage<Estimator> {
  PythonEstimator(LayoutPtr layout, py::object work, int terms)
      : PythonStage(layout, work), terms_(terms) {}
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

struct PythonEqualizer : PythonStage<Equalizer> {
  using PythonStage::PythonStage;
  void run(const Rows& grid, const Band& band, Symbols& out) override { call(out, band, grid); }
};

template <class Own, class Kind, class... Settings>
void bind_stage(py::module& m, const char* name) {
  py::class_<Own, Kind, std::shared_ptr<Own>>(m, name).def(
      py::init<LayoutPtr, py::object, Settings...>());
}

}  // namespace

void bind_python_stages(py::module& m) {
  bind_stage<PythonEstimator, Estimator, int>(m, "PythonEstimator");
  bind_stage<PythonDetector, Detector>(m, "PythonDetector");
  bind_stage<PythonEqualizer, Equalizer>(m, "PythonEqualizer");
  py::module::import("atexit").attr("register")(
      py::cpp_function(&close_to_visitors, py::call_guard<py::gil_scoped_release>()));
}

}  // namespace gr::mamimo
