"""The Sample Data module, whose panel lists the sources that there are when it is first opened."""

from PyQt5 import QtWidgets

from .pythonqt import Wrapper, unwrap


class SampleDataLogic:
    def __init__(self):
        self.sources = {}

    def registerCustomSampleDataSource(self, category, **source):
        if source not in self.sources.setdefault(category, []):
            self.sources[category].append(source)

    def sampleDataSourcesByCategory(self, category):
        return self.sources.get(category, [])


class SampleDataWidget:
    def __init__(self, logic):
        self.logic, self.frame = logic, QtWidgets.QWidget()
        self.categoryLayout = Wrapper(QtWidgets.QVBoxLayout(self.frame))
        self.setCategoriesFromSampleDataSources(self.categoryLayout, logic.sources, logic)
        self.categoryLayout.addWidget(QtWidgets.QPushButton("Load data from URL"))

    @staticmethod
    def setCategoriesFromSampleDataSources(categoryLayout, dataSources, logic):
        """Empties the layout first, of whatever it holds."""
        layout = unwrap(categoryLayout)
        while layout.count():
            layout.takeAt(0).widget().setParent(None)
        for sources in dataSources.values():
            for source in sources:
                layout.addWidget(QtWidgets.QPushButton(source["nodeNames"]))

    def buttons(self):
        return sorted(button.text() for button in self.frame.findChildren(QtWidgets.QPushButton))
