slicerMacroBuildScriptedModule(
  NAME RobustSeg
  SCRIPTS
    RobustSeg.py
    RobustSegLib/__init__.py
    RobustSegLib/logic.py
    RobustSegLib/selftest.py
    RobustSegLib/widget.py
  RESOURCES
    Resources/Icons/Colin27.png
    Resources/Icons/RobustSeg.png
    Resources/UI/RobustSeg.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT RobustSeg.py)
endif()
