slicerMacroBuildScriptedModule(
  NAME ShapeModelSeg
  SCRIPTS
    ShapeModelSeg.py
    ShapeModelSegLib/__init__.py
    ShapeModelSegLib/cases.py
    ShapeModelSegLib/casetable.py
    ShapeModelSegLib/examples.py
    ShapeModelSegLib/logic.py
    ShapeModelSegLib/modes.py
    ShapeModelSegLib/selftest.py
    ShapeModelSegLib/widget.py
  RESOURCES
    Resources/Icons/ShapeModelSeg.png
    Resources/UI/ShapeModelSeg.ui
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ShapeModelSeg.py)
endif()
