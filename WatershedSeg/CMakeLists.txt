slicerMacroBuildScriptedModule(
  NAME WatershedSeg
  SCRIPTS
    WatershedSeg.py
    WatershedSegEffect/QueueGrowingEffect.py
    WatershedSegLib/__init__.py
    WatershedSegLib/binding.py
    WatershedSegLib/interactive.py
    WatershedSegLib/logic.py
    WatershedSegLib/overlays.py
    WatershedSegLib/selftest.py
    WatershedSegLib/structures.py
    WatershedSegLib/tools.py
    WatershedSegLib/widget.py
  RESOURCES
    Resources/Icons/WatershedSeg.png
    Resources/UI/WatershedSeg.ui
    WatershedSegEffect/QueueGrowingEffect.png
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT WatershedSeg.py)
endif()
