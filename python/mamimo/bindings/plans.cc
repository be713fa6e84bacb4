// The steps that make receivers and transmitters, and the plans that list their calls.
#include "plans.h"

template <>
struct pybind11::detail::type_caster<gr::mamimo::OpenFile> {
  PYBIND11_TYPE_CASTER(gr::mamimo::OpenFile, const_name("int"));
  bool load(handle given, bool) {
    value = {given.cast<int>()};
    return true;
  }
};

namespace gr::mamimo {
namespace {

class PythonFields : public Fields::Source {
 public:
  explicit PythonFields(const py::handle& object)
      : object_(py::reinterpret_borrow<py::object>(object)) {}

  Fields member(const std::string& key) override {
    if (!std::isdigit(key[0])) return python_fields(py::object(object_.attr(key.c_str())));
    if (!items_)
      items_ = py::list(py::isinstance<py::dict>(object_) ? object_.attr("items")() : object_);
    return python_fields(py::object(items_[py::int_(std::stoi(key))]));
  }

  Elements read(ReadAs reading) override {
    switch (reading) {
      case ReadAs::count:
        return {{object_.is_none() ? -1 : int(py::len_hint(object_))}, {}};
      case ReadAs::text:
        return {{}, object_.cast<std::string>()};
      case ReadAs::byte:
        return elements<uint8_t>();
      case ReadAs::integer:
        return elements<int>();
      case ReadAs::real:
        return elements<float>();
      case ReadAs::real64:
        return elements<double>();
      case ReadAs::complex:
        return elements<Complex>();
      default:
        return elements<std::complex<double>>();
    }
  }

 private:
  template <class T>
  Elements elements() const {
    const auto array = object_.cast<Array<T>>();
    return {{array.shape(), array.shape() + array.ndim()},
            std::string(reinterpret_cast<const char*>(array.data()), array.nbytes())};
  }

  const py::object object_;
  py::object items_;
};

// The classes must be bound already.
struct BoundSteps {
  template <class Part>
  static auto class_of() {
    return py::class_<Part, std::shared_ptr<Part>>(py::type::of<Part>());
  }
  template <class Part, class... Arguments>
  void constructor(const char* name, std::shared_ptr<Part> (*step)(Arguments...)) {
    class_of<Part>().def(py::init(noted(name, step)));
  }
  template <class Part, class... Arguments>
  void method(const char* name, void (*step)(std::shared_ptr<Part>, Arguments...)) {
    class_of<Part>().def(name, noted(name, step));
  }
  template <class Step>
  void function(const char* name, Step step) {
    module.def(name, noted(name, step));
  }

  py::module& module;
};

// The steps that `make` takes. Nothing that it uses may have been made before.
py::bytes write_plan(const py::function& make) {
  struct Writing : PlanWriter {
    Writing() { current() = this; }
    ~Writing() { current() = nullptr; }
  } writer;
  make();
  return writer.finish();
}

}  // namespace

Fields python_fields(const py::handle& object) {
  return Fields(std::make_shared<PythonFields>(object));
}

void bind_plans(py::module& m) {
  BoundSteps steps{m};
  list_steps(steps);
  m.def("write_plan", &write_plan);
  m.def("follow_plan", &follow_plan);
  m.def("describe_plugin", &describe_plugin);
  py::register_exception_translator([](std::exception_ptr thrown) {
    try {
      std::rethrow_exception(thrown);
    } catch (const InputError& error) {
      const py::object kind = py::module::import("gnuradio.mamimo.errors").attr("InputError");
      const auto text = py::reinterpret_steal<py::object>(PyUnicode_DecodeFSDefault(error.what()));
      PyErr_SetObject(kind.ptr(), text.ptr());
    }
  });
}

}  // namespace gr::mamimo
