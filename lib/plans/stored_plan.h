// The calls of steps (steps.h) as bytes. They pass from `mamimo plan` to a library of the same
// version on the same machine, and are no format for files.
#pragma once

#include <typeinfo>

#include "plans/steps.h"

namespace gr::mamimo {

// Repeats the calls, and returns the last block that they make.
block_sptr follow_plan(const std::string& plan);

// The type under which a part is kept, so that a step may take it as any of its bases.
template <class Part, class... Roots>
struct RootAmong {
  using type = std::remove_const_t<Part>;
};
template <class Part, class First, class... Rest>
struct RootAmong<Part, First, Rest...> {
  using type = std::conditional_t<std::is_base_of_v<First, Part>, First,
                                  typename RootAmong<Part, Rest...>::type>;
};
template <class Part>
using RootOf = typename RootAmong<Part, Stage, Allocator, Schedule, Chain, block>::type;

// Tells a step from one of the same name in another version.
template <class... Arguments>
std::string step_key(const char* name) {
  return std::string(name) + " " + typeid(void(std::decay_t<Arguments>...)).name();
}

class PlanWriter {
 public:
  PlanWriter();
  // The writer that this thread's steps go to, or null.
  static PlanWriter*& current();

  // After the call, when its Fields have been read.
  template <class... Arguments>
  void note(const char* name, const Arguments&... arguments) {
    put(step_key<Arguments...>(name));
    (put(arguments), ...);
  }
  // What that call has made.
  template <class Part>
  void keep(const std::shared_ptr<Part>& part) {
    parts_.push_back(std::shared_ptr<const RootOf<Part>>(part));
  }
  std::string finish();

 private:
  template <class T>
  void put(const T& value) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
    } else {
      for_each_member(value, [&](const char*, auto member) { put(value.*member); });
    }
  }
  template <class Part>
  void put(const std::shared_ptr<Part>& part) {
    put(index_of(static_cast<const RootOf<Part>*>(part.get())));
  }
  template <class T>
  void put(const std::vector<T>& values) {
    put_all(values);
  }
  template <class Key, class T>
  void put(const std::map<Key, T>& values) {
    put_all(values);
  }
  template <class T>
  void put_all(const T& values) {
    put(values.size());
    for (const auto& value : values) put(value);
  }
  template <class First, class Second>
  void put(const std::pair<First, Second>& pair) {
    put(pair.first);
    put(pair.second);
  }
  void put(const std::string& text);
  void put(const Elements& elements);
  void put(const Fields& fields);
  void put(OpenFile file);
  // From 1; 0 for null.
  size_t index_of(const void* part) const;

  std::string bytes_;
  std::vector<std::shared_ptr<const void>> parts_;
};

}  // namespace gr::mamimo
