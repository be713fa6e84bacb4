#include "plans/command.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>

#include <filesystem>
#include <iostream>

#include "plans/scratch_file.h"
#include "plans/stored_plan.h"

namespace gr::mamimo {
namespace {

// The one that was installed or built with this library comes before any on PATH.
std::string mamimo_command() {
  if (const char* named = std::getenv("MAMIMO_COMMAND"); named && *named) return named;
  Dl_info library;
  if (::dladdr(reinterpret_cast<void*>(&planned_block), &library)) {
    std::error_code ignored;
    const auto folder = std::filesystem::canonical(library.dli_fname, ignored).parent_path();
    for (const char* way : {"../bin", MAMIMO_LIBRARY_TO_COMMAND}) {
      const std::filesystem::path command = (folder / way / "mamimo").lexically_normal();
      if (!folder.empty() && ::access(command.c_str(), X_OK) == 0) return command;
    }
  }
  return "mamimo";
}

void run_to_its_end(const std::vector<std::string>& words, int out, int errors) {
  std::vector<char*> pointers;
  for (const std::string& word : words) {
    require(word.find('\0') == word.npos, "a path or a setting holds a zero byte; remove it.");
    pointers.push_back(const_cast<char*>(word.c_str()));
  }
  pointers.push_back(nullptr);
  posix_spawn_file_actions_t streams;
  ::posix_spawn_file_actions_init(&streams);
  ::posix_spawn_file_actions_adddup2(&streams, errors, STDERR_FILENO);
  ::posix_spawn_file_actions_adddup2(&streams, out, STDOUT_FILENO);
  // The program may be about to read its samples there.
  ::posix_spawn_file_actions_addopen(&streams, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  pid_t child;
  const int failure =
      ::posix_spawnp(&child, pointers[0], &streams, nullptr, pointers.data(), environ);
  ::posix_spawn_file_actions_destroy(&streams);
  if (failure) {
    throw std::runtime_error("the command " + words[0] + " cannot be run (" +
                             std::strerror(failure) +
                             "); put gr-mamimo's command on PATH, or name it in MAMIMO_COMMAND.");
  }
  // Its status is lost if the program ignores SIGCHLD, so its output has to tell how it went.
  while (::waitpid(child, nullptr, 0) < 0 && errno == EINTR) {
  }
}

}  // namespace

block_sptr planned_block(const std::vector<std::string>& arguments) {
  std::vector<std::string> words{mamimo_command(), "plan"};
  words.insert(words.end(), arguments.begin(), arguments.end());
  const ScratchFile out, errors;
  run_to_its_end(words, out.number(), errors.number());
  const std::string plan = contents_of(out.number());
  std::string said = "\n" + contents_of(errors.number());
  if (!plan.empty()) {
    std::cerr << said.substr(1);
    return follow_plan(plan);
  }
  if (said.back() == '\n') said.pop_back();
  const std::string_view refusal = "\nmamimo: ";
  if (const size_t start = said.rfind(refusal); start != said.npos)
    throw std::invalid_argument(said.substr(start + refusal.size()));
  throw std::runtime_error("the command " + words[0] + " gave no plan; run `mamimo doctor`." +
                           said);
}

}  // namespace gr::mamimo
