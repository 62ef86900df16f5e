cmake_minimum_required(VERSION 3.21)

# The kernels use GCC's vector extensions, which Clang has and MSVC lacks. So on Windows, unless CC
# names another compiler, they are built by the Clang in the ziglang package, which pip fetches.
if(CMAKE_HOST_WIN32 AND NOT DEFINED ENV{CC} AND NOT CMAKE_C_COMPILER)
  execute_process(COMMAND "${Python_EXECUTABLE}" -c "import ziglang; print(ziglang.__path__[0])"
                  OUTPUT_VARIABLE zig OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  file(TO_CMAKE_PATH "${zig}/zig.exe" zig)
  # Without a target, Zig builds for this very processor.
  set(CMAKE_C_COMPILER "${zig}" cc -target x86_64-windows-gnu)
  set(CMAKE_LINK_DEPENDS_USE_LINKER FALSE)
endif()

project(repaircore LANGUAGES C)

if(NOT CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "${CMAKE_C_COMPILER_ID} can't build the kernels: use GCC or Clang. On "
                      "Windows, leave CC unset, or set it to clang-cl.")
endif()

# GCC's flags, as this compiler takes them.
function(gnu_flags result)
  if(CMAKE_C_COMPILER_FRONTEND_VARIANT STREQUAL "MSVC")
    list(TRANSFORM ARGN PREPEND /clang:)
  endif()
  set(${result} ${ARGN} PARENT_SCOPE)
endfunction()

option(REPAIRCORE_SANITIZE "Build with bounds checks, ASan and UBSan" OFF)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(Cython MODULE REQUIRED)
include(UseCython)

# No -ffast-math and no -march=native: results stay IEEE, and the wheel runs on any processor.
# -fopenmp-simd only lets one sum be reordered; it brings in no threads and no library.
gnu_flags(flags -O3 -fno-trapping-math -fno-math-errno -fopenmp-simd)
add_compile_options(${flags})
if(WIN32)
  add_compile_definitions(_USE_MATH_DEFINES MS_WIN64=)
endif()

if(REPAIRCORE_SANITIZE)
  set(checks True)
  add_compile_options(-O1 -g -fsanitize=address,undefined,float-cast-overflow
                      -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
else()
  set(checks False)
  # A kernel loop vectorises only if everything that it calls is inlined.
  add_compile_definitions("CYTHON_INLINE=inline __attribute__((always_inline))")
endif()

# The compiler knows the target, where CMAKE_SYSTEM_PROCESSOR on macOS names the host. A universal
# binary fails this test, since its ARM half can't take the flags.
include(CheckCSourceCompiles)
check_c_source_compiles("int main(void) { return !__x86_64__; }" TARGET_IS_X86_64)

set(builds baseline)
if(TARGET_IS_X86_64)
  list(APPEND builds avx2 avx512)
  if(CMAKE_C_COMPILER MATCHES "zig(.exe)?$")  # it would take -mtune for -march
    set(avx512_more -mevex512)
  else()
    set(avx2_more -mtune=haswell)
    set(avx512_more -mtune=skylake-avx512)
  endif()
  gnu_flags(avx2_flags -mavx2 -mfma ${avx2_more})
  gnu_flags(avx512_flags -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma ${avx512_more}
            -mprefer-vector-width=512)
endif()

message(STATUS "Builds of the kernels: ${builds}")

function(add_kernel module source folder)
  python_add_library(${module}_${folder} MODULE "${source}" WITH_SOABI)
  target_include_directories(${module}_${folder} PRIVATE src/_ext)
  target_compile_options(${module}_${folder} PRIVATE ${${folder}_flags})
  set_target_properties(${module}_${folder} PROPERTIES
                        OUTPUT_NAME ${module} LIBRARY_OUTPUT_DIRECTORY ${folder}
                        ARCHIVE_OUTPUT_DIRECTORY ${folder})
  install(TARGETS ${module}_${folder} DESTINATION repaircore/_ext/${folder})
endfunction()

# Cython's memoryview support goes in one module. A copy in each would be a third of the build.
add_custom_command(OUTPUT views.c COMMAND Cython::Cython -3 --generate-shared=views.c)
add_kernel(views "${CMAKE_CURRENT_BINARY_DIR}/views.c" baseline)
gnu_flags(flags -O1)
target_compile_options(views_baseline PRIVATE ${flags})

# The constants that the kernels share with Python.
execute_process(COMMAND "${Python_EXECUTABLE}" "${CMAKE_CURRENT_SOURCE_DIR}/src/_ext/write_codes.py"
                        "${CMAKE_CURRENT_BINARY_DIR}/codes.pxd" COMMAND_ERROR_IS_FATAL ANY)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS src/_ext/write_codes.py
             src/repaircore/data/events.py src/repaircore/engine/kernels/codes.py)

foreach(module cpu curves likelihood sampling)
  cython_transpile(src/_ext/${module}.pyx LANGUAGE C OUTPUT_VARIABLE source CYTHON_ARGS
                   -3 -I "${CMAKE_CURRENT_BINARY_DIR}" --shared=repaircore._ext.baseline.views
                   -X cdivision=True,wraparound=False,auto_pickle=False,boundscheck=${checks})
  add_custom_target(${module}_source DEPENDS "${source}")  # so that the builds share one C file
  foreach(build ${builds})
    if(build STREQUAL "baseline" OR NOT module STREQUAL "cpu")
      add_kernel(${module} "${source}" ${build})
      add_dependencies(${module}_${build} ${module}_source)
      install(FILES src/_ext/${module}.pyi DESTINATION repaircore/_ext/${build})
    endif()
  endforeach()
endforeach()
