#include "plans/stored_plan.h"

#include <any>
#include <functional>

#include "plans/scratch_file.h"

namespace gr::mamimo {
namespace {

constexpr char kPlanHeading[] = "gr-mamimo " MAMIMO_VERSION " plan";

class PlanReader {
 public:
  explicit PlanReader(std::string_view bytes) : rest_(bytes) {
    list_steps(*this);
    function("Chain", &shared<Chain, ChainStages>);
  }

  block_sptr follow() {
    if (next<std::string>() != kPlanHeading) plan_mismatch();
    for (std::string key; !(key = next<std::string>()).empty();) {
      const auto step = steps_.find(key);
      if (step == steps_.end()) plan_mismatch();
      step->second();
    }
    if (!last_block_) plan_mismatch();
    return last_block_;
  }

  template <class Result, class... Arguments>
  void function(const char* name, Result (*make)(Arguments...)) {
    steps_[step_key<Arguments...>(name)] = [this, make] {
      // Braces read the arguments in their order.
      std::tuple<std::decay_t<Arguments>...> arguments{next<std::decay_t<Arguments>>()...};
      if constexpr (std::is_void_v<Result>) {
        std::apply(make, std::move(arguments));
      } else {
        keep(std::apply(make, std::move(arguments)));
      }
    };
  }
  template <class Make>
  void constructor(const char* name, Make make) {
    function(name, make);
  }
  template <class Make>
  void method(const char* name, Make make) {
    function(name, make);
  }

 private:
  template <class Part>
  void keep(std::shared_ptr<Part> part) {
    parts_.emplace_back(std::shared_ptr<RootOf<Part>>(part));
    if constexpr (std::is_base_of_v<block, Part>) last_block_ = part;
  }

  std::string_view take(size_t count) {
    if (count > rest_.size()) plan_mismatch();
    const std::string_view taken = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return taken;
  }
  template <class T>
  T next() {
    T value{};
    get(value);
    return value;
  }

  template <class T>
  void get(T& value) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      take(sizeof value).copy(reinterpret_cast<char*>(&value), sizeof value);
    } else {
      for_each_member(value, [&](const char*, auto member) { get(value.*member); });
    }
  }
  template <class Part>
  void get(std::shared_ptr<Part>& part) {
    const size_t index = next<size_t>();
    if (index == 0) return;
    if (index > parts_.size()) plan_mismatch();
    const auto* root = std::any_cast<std::shared_ptr<RootOf<Part>>>(&parts_[index - 1]);
    if (!root || !(part = std::dynamic_pointer_cast<Part>(*root))) plan_mismatch();
  }
  template <class T>
  void get(std::vector<T>& values) {
    for (size_t left = next<size_t>(); left > 0; --left) values.push_back(next<T>());
  }
  template <class Key, class T>
  void get(std::map<Key, T>& values) {
    for (auto& pair : next<std::vector<std::pair<Key, T>>>()) values.insert(std::move(pair));
  }
  template <class First, class Second>
  void get(std::pair<First, Second>& pair) {
    get(pair.first);
    get(pair.second);
  }
  void get(std::string& text) { text = take(next<size_t>()); }
  void get(Elements& elements) {
    get(elements.shape);
    get(elements.bytes);
  }
  void get(Fields& fields) {
    get(fields.known().members);
    get(fields.known().readings);
  }
  void get(OpenFile& file) { file.number = files_.emplace_back(take(next<size_t>())).number(); }

  std::string_view rest_;
  std::map<std::string, std::function<void()>> steps_;
  std::vector<std::any> parts_;
  std::deque<ScratchFile> files_;
  block_sptr last_block_;
};

}  // namespace

block_sptr follow_plan(const std::string& plan) {
  return PlanReader(plan).follow();
}

PlanWriter::PlanWriter() {
  put(std::string(kPlanHeading));
}

PlanWriter*& PlanWriter::current() {
  thread_local PlanWriter* writer = nullptr;
  return writer;
}

std::string PlanWriter::finish() {
  put(std::string());
  return std::move(bytes_);
}

void PlanWriter::put(const std::string& text) {
  put(text.size());
  bytes_ += text;
}

void PlanWriter::put(const Elements& elements) {
  put(elements.shape);
  put(elements.bytes);
}

void PlanWriter::put(const Fields& fields) {
  put(fields.known().members);
  put(fields.known().readings);
}

void PlanWriter::put(OpenFile file) {
  put(contents_of(file.number));
}

size_t PlanWriter::index_of(const void* part) const {
  if (!part) return 0;
  for (size_t index = 0; index < parts_.size(); ++index) {
    if (parts_[index].get() == part) return index + 1;
  }
  throw InputError(
      "with these settings a stage runs in Python, which a C++ program cannot do; use our C++ "
      "stages, or a plug-in.");
}

}  // namespace gr::mamimo
