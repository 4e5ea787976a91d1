<?xml version="1.0" encoding="utf-8"?>
<Calib name="six">
  <pos Name="Point 1" factor="0.75"/>
  <pos Name="Point 2" factor="1.0"/>
  <pos Name="Point 3" factor="1.25"/>
  <pos Name="Point 4" factor="1.5"/>
  <pos Name="Point 5" factor="1.75"/>
  <pos Name="Point 6" factor="2.0"/>
</Calib>
