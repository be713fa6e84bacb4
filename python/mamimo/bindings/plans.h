// Binding the steps of lib/plans/steps.h.
#pragma once

#include "bindings.h"
#include "plans/stored_plan.h"

namespace gr::mamimo {

// The step, which also notes its call while a plan is being written.
template <class Result, class... Arguments>
auto noted(const char* name, Result (*step)(Arguments...)) {
  return [=](Arguments... arguments) {
    PlanWriter* const writer = PlanWriter::current();
    if constexpr (std::is_void_v<Result>) {
      step(arguments...);
      if (writer) writer->note(name, arguments...);
    } else {
      const Result made = step(arguments...);
      if (writer) {
        writer->note(name, arguments...);
        writer->keep(made);
      }
      return made;
    }
  };
}

template <class Struct>
void bind_members(py::module& m, const char* name) {
  py::class_<Struct> bound(m, name);
  bound.def(py::init<>());
  for_each_member(Struct(),
                  [&](const char* key, auto member) { bound.def_readwrite(key, member); });
}

}  // namespace gr::mamimo
