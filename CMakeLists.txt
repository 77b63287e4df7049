cmake_minimum_required(VERSION 3.20.6...3.28.0 FATAL_ERROR)

project(ClassicSeg)

# The project has no public address yet; see "Publishing" in docs/architecture.md.
# The Extensions Index reads these lines as text, so they can hold no variable.
set(EXTENSION_HOMEPAGE "https://example.org/SlicerClassicSeg")
set(EXTENSION_ICONURL "https://example.org/SlicerClassicSeg/raw/main/Resources/ClassicSeg.png")
set(EXTENSION_SCREENSHOTURLS "https://example.org/SlicerClassicSeg/raw/main/Resources/RobustSeg.png")
set(EXTENSION_CONTRIBUTORS "The ClassicSeg contributors")
set(EXTENSION_DESCRIPTION "Skull stripping, tissue segmentation with bias field correction, brain structures, watershed, active shape models and microscopy classes in seconds, with no GPU and no download.")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE "${CMAKE_CURRENT_SOURCE_DIR}/LICENSE")
set(EXTENSION_README_FILE "${CMAKE_CURRENT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# The library goes beside the modules, which is on Python's path. It has no entry file, so Slicer
# does not take it for a module.
file(GLOB_RECURSE library_scripts RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS "classicseg/*.py")
slicerMacroBuildScriptedModule(
  NAME ClassicSegLibrary
  SCRIPTS ${library_scripts}
  RESOURCES
    classicseg/data/colin27.nii.gz
    classicseg/data/head_atlas.npz
    classicseg/data/propagation.json
    classicseg/data/structures.npz
    classicseg/data/NOTICE
  )

add_subdirectory(RobustSeg)
add_subdirectory(WatershedSeg)
add_subdirectory(ShapeModelSeg)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
