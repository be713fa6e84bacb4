#include "blocks/radio/radios.h"

#include <pybind11/functional.h>
#include <unistd.h>

#include <csignal>
#include <future>

#include "bindings.h"

namespace gr::mamimo {
namespace {

// Writes to stderr after so many seconds, unless it has been freed. It needs no interpreter.
class Reminder {
 public:
  Reminder(const std::string& text, double seconds)
      : thread_(std::async(std::launch::async, [=, freed = freed_.get_future()] {
          if (freed.wait_for(std::chrono::duration<double>(seconds)) == std::future_status::ready)
            return;
          std::fputs(text.c_str(), stderr);
        })) {}
  ~Reminder() { freed_.set_value(); }

 private:
  std::promise<void> freed_;
  std::future<void> thread_;
};

}  // namespace

void bind_radios(py::module& m) {
  py::class_<RadioStream, std::shared_ptr<RadioStream>>(m, "RadioStream");
  m.def("hosted_stream", &make_hosted_stream);
  py::class_<SoapyDevice, std::shared_ptr<SoapyDevice>>(m, "SoapyDevice")
      .def(py::init(&open_soapy_device))
      .def("driver", &SoapyDevice::driver)
      .def("read_sensor", &SoapyDevice::read_sensor)
      .def("set_rate", &SoapyDevice::set_rate)
      .def("tune", &SoapyDevice::tune)
      .def("prepare", &SoapyDevice::prepare)
      .def("stream", &SoapyDevice::stream);

  py::class_<RadioStatus>(m, "RadioStatus")
      .def_readonly("samples", &RadioStatus::samples)
      .def_readonly("lapses", &RadioStatus::lapses)
      .def_readonly("samples_lost", &RadioStatus::samples_lost)
      .def_readonly("troubles", &RadioStatus::troubles)
      .def_readonly("trouble", &RadioStatus::trouble)
      .def_readonly("started", &RadioStatus::started)
      .def_readonly("waiting", &RadioStatus::waiting)
      .def_property_readonly(
          "start", [](const RadioStatus& self) { return self.start.seconds + self.start.fraction; })
      .def_readonly("stamped", &RadioStatus::stamped);
  py::class_<radio_block, block, std::shared_ptr<radio_block>>(m, "radio_block")
      .def("run_unpaced", &radio_block::run_unpaced)
      .def("stop_after", &radio_block::stop_after)
      .def("status", &radio_block::status);
  py::class_<Timing>(m, "Timing")
      .def(py::init<decltype(Timing::begin), decltype(Timing::elapsed)>());
  m.def("radio_source", &make_radio_source);
  m.def("radio_sink", &make_radio_sink);

  py::class_<Reminder>(m, "Reminder").def(py::init<std::string, double>());
  // Python's own handlers wait for the interpreter, which a driver that hangs never gives back.
  m.def("exit_on_signal", [](int number) { std::signal(number, [](int) { ::_exit(130); }); });
}

}  // namespace gr::mamimo
