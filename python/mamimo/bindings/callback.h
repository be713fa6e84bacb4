// A Python callable that any thread may call and drop. It takes the GIL for each call.
#pragma once

#include <atomic>
#include <thread>

#include "bindings.h"

namespace gr::mamimo {

class Callback {
 public:
  explicit Callback(py::object work) : work_(work.release()) {}
  Callback(const Callback&) = delete;
  ~Callback() {
    const Visit visit;
    if (closing_) return;
    const py::gil_scoped_acquire gil;
    work_.dec_ref();
  }

  // Runs use(the callable) with the GIL. No Python object leaves, not even in an exception.
  template <class Use>
  void with_gil(Use use) const {
    const Visit visit;
    if (closing_) throw std::runtime_error("Python is shutting down");
    const py::gil_scoped_acquire gil;
    try {
      use(work_);
    } catch (py::error_already_set& error) {
      if (error.matches(PyExc_KeyboardInterrupt)) PyErr_SetInterrupt();
      throw std::invalid_argument(py::str(error.value()).cast<std::string>());
    }
  }

  // A thread that asks for the GIL of a closing interpreter is killed, and takes the process with
  // it. So the interpreter first waits for the visits under way, and later ones are turned away.
  static void close() {
    closing_ = true;
    while (visitors_ > 0) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

 private:
  struct Visit {
    Visit() { ++visitors_; }
    ~Visit() { --visitors_; }
  };
  static inline std::atomic<int> visitors_ = 0;
  static inline std::atomic<bool> closing_ = false;

  py::handle work_;
};

// An argument that Python may use during the call only.
template <class T>
py::object borrowed(const T& value) {
  return py::cast(&value, py::return_value_policy::reference);
}

}  // namespace gr::mamimo
