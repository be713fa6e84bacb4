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
  void call(Result& result, const Arguments&... arguments) {
    const Visit visit;
    if (closing) throw std::runtime_error("Python is shutting down");
    const py::gil_scoped_acquire gil;
    try {
      const py::object given = work_(py::cast(&arguments, py::return_value_policy::reference)...);
      take(given, result);
    } catch (py::error_already_set& error) {
      if (error.matches(PyExc_KeyboardInterrupt)) PyErr_SetInterrupt();
      throw std::invalid_argument(py::str(error.value()).cast<std::string>());
    }
  }

 private:
  void take(const py::object& given, Estimate& estimate) {
    estimate = given.cast<const Estimate&>();
    check_estimate(this->layout(), estimate, estimate.rows.antennas());
  }
  void take(const py::object& given, Symbols& symbols) {
    symbols = given.cast<const Symbols&>();
    require(symbols.fits(this->layout()), "the symbols belong to another frame");
  }
  void take(const py::object& given, std::vector<TransportBlock>& blocks) {
    using Parts = std::tuple<std::string, std::optional<bool>, float>;
    const auto parts = given.cast<std::vector<Parts>>();
    require(parts.size() == this->layout().transports.size(), "give one block for each user");
    blocks.clear();
    for (const auto& [payload, crc, sinr_db] : parts) {
      const size_t bytes = this->layout().transports[blocks.size()].payload_bytes();
      require(payload.size() == bytes, "a payload has the wrong length");
      blocks.push_back({{payload.begin(), payload.end()}, crc, sinr_db});
    }
  }

  py::handle work_;
};

struct PythonEstimator : PythonStage<Estimator> {
  PythonEstimator(LayoutPtr layout, py::object work, int terms)
      : PythonStage(layout, work), terms_(terms) {}
  int max_terms() const override { return terms_; }
  void run(const Rows& grid, int slot, Estimate& out) override { call(out, grid, slot); }
  const int terms_;
};

struct PythonDetector : PythonStage<Detector> {
  using PythonStage::PythonStage;
  void run(const Rows& grid, const Estimate& estimate, Symbols& out) override {
    call(out, grid, estimate);
  }
};

struct PythonEqualizer : PythonStage<Equalizer> {
  using PythonStage::PythonStage;
  void run(const Rows& grid, int slot, Symbols& out) override { call(out, grid, slot); }
};

struct PythonGridReceiver : PythonStage<GridReceiver> {
  using PythonStage::PythonStage;
  void run(const Rows& grid, int slot, std::vector<TransportBlock>& out) override {
    call(out, grid, slot);
  }
};

template <class Own, class Kind, class... Settings>
void bind_stage(py::module& m, const char* name) {
  py::class_<Own, Kind, std::shared_ptr<Own>>(m, name, py::dynamic_attr())
      .def(py::init<LayoutPtr, py::object, Settings...>());
}

}  // namespace

void bind_python_stages(py::module& m) {
  bind_stage<PythonEstimator, Estimator, int>(m, "PythonEstimator");
  bind_stage<PythonDetector, Detector>(m, "PythonDetector");
  bind_stage<PythonEqualizer, Equalizer>(m, "PythonEqualizer");
  bind_stage<PythonGridReceiver, GridReceiver>(m, "PythonGridReceiver");
  py::module::import("atexit").attr("register")(
      py::cpp_function(&close_to_visitors, py::call_guard<py::gil_scoped_release>()));
}

}  // namespace gr::mamimo
